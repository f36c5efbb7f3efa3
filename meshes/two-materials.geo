// The cross-section of an insulated pipe, in metres.
radius[] = {0.05, 0.06, 0.1};
size[] = {0.005, 0.005, 0.008};

Point(1) = {0, 0, 0};
For ring In {0:2}
  first = 10 * (ring + 1);
  For k In {0:3}
    Point(first + k) = {radius[ring] * Cos(k * Pi / 2), radius[ring] * Sin(k * Pi / 2), 0, size[ring]};
  EndFor
  For k In {0:3}
    Circle(first + k) = {first + k, 1, first + (k + 1) % 4};
  EndFor
  Curve Loop(ring + 1) = {first:first + 3};
EndFor
Plane Surface(1) = {2, 1};
Plane Surface(2) = {3, 2};

Physical Surface("steel", 1) = {1};
Physical Surface("insulation", 2) = {2};
Physical Curve("inside", 3) = {10:13};
Physical Curve("outside", 4) = {30:33};

Mesh.ElementOrder = 2;
