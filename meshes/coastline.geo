// An invented sea, in metres: open on three sides, with a coast, a bay and an island in the east.
km = 1000;
size = 9.6 * km;

coast_x[] = {372, 366, 374, 368, 362, 371, 390, 400, 391, 372, 363, 370, 378, 374};
coast_y[] = {  0,  28,  56,  84, 108, 126, 134, 152, 171, 180, 202, 234, 268, 300};
For k In {0:13}
  Point(1 + k) = {coast_x[k] * km, coast_y[k] * km, 0, size};
EndFor
Point(21) = {0, 300 * km, 0, size};
Point(22) = {0, 0, 0, size};

// The head of the bay is a point of its own, so that a node lies at x = 400 km.
Spline(1) = {1:8};
Spline(2) = {8:14};
Line(3) = {14, 21};
Line(4) = {21, 22};
Line(5) = {22, 1};

island_x[] = {334, 328, 314, 305, 309, 324};
island_y[] = { 88, 106, 108,  92,  73,  70};
For k In {0:5}
  Point(31 + k) = {island_x[k] * km, island_y[k] * km, 0, size};
EndFor
Spline(6) = {31:36, 31};

Curve Loop(1) = {1:5};
Curve Loop(2) = {6};
Plane Surface(1) = {1, 2};

Physical Surface("sea", 1) = {1};
Physical Curve("coast", 2) = {1, 2, 6};
Physical Curve("open-sea", 3) = {3:5};
