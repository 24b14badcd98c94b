# Eight robots share two packing stations, and so get in each other's way. Try `solve --traffic`.
map: maps/warehouse.yaml
robot_radius: 0.4
locations: csv/locations.csv

robots:
  - {id: r1, position: [4, 1.5]}
  - {id: r2, position: [4, 14.5]}
  - {id: r3, position: [15.5, 1.5]}
  - {id: r4, position: [15.5, 14.5]}
  - {id: r5, position: [4, 8]}
  - {id: r6, position: [15.5, 8]}
  - {id: r7, position: [27.5, 1.5]}
  - {id: r8, position: [27.5, 14.5]}

tasks:
  - {id: t01, kind: pick, pod: A-01, station: pack-1, handling_time: 6}
  - {id: t02, kind: pick, pod: A-02, station: pack-1, handling_time: 6}
  - {id: t03, kind: pick, pod: B-01, station: pack-1, handling_time: 6}
  - {id: t04, kind: pick, pod: B-02, station: pack-1, handling_time: 6}
  - {id: t05, kind: pick, pod: C-01, station: pack-2, handling_time: 6}
  - {id: t06, kind: pick, pod: C-02, station: pack-2, handling_time: 6}
  - {id: t07, kind: pick, pod: D-01, station: pack-2, handling_time: 6}
  - {id: t08, kind: pick, pod: D-02, station: pack-2, handling_time: 6}
  - {id: t09, kind: replenish, pod: B-08, station: inbound, handling_time: 6}
  - {id: t10, kind: replenish, pod: C-07, station: inbound, handling_time: 6}
  - {id: t11, kind: move, pod: A-07, destination: C-04}
  - {id: t12, kind: move, pod: D-08, destination: B-04}
