# Four robots and 24 tasks on a map. `solve` plans them as one batch; `simulate` releases each
# at its release_time.
map: maps/warehouse.yaml
robot_radius: 0.3
locations: csv/locations.csv

robots:
  - {id: agv1, position: [3, 1.5]}
  - {id: agv2, position: [3, 14.5]}
  - {id: agv3, position: [27.5, 1.5]}
  - {id: agv4, position: [27.5, 14.5]}

tasks:
  - {id: t01, kind: pick, pod: C-01, station: pack-1, release_time: 0}
  - {id: t02, kind: move, pod: C-08, destination: B-04, release_time: 0}
  - {id: t03, kind: pick, pod: D-02, station: pack-1, release_time: 0}
  - {id: t04, kind: replenish, pod: C-07, station: inbound, release_time: 0}
  - {id: t05, kind: move, pod: D-03, destination: D-07, release_time: 0}
  - {id: t06, kind: replenish, pod: C-05, station: inbound, release_time: 0}
  - {id: t07, kind: pick, pod: D-08, station: pack-2, release_time: 5}
  - {id: t08, kind: move, pod: A-01, destination: B-07, release_time: 10}
  - {id: t09, kind: pick, pod: A-08, station: pack-1, release_time: 15}
  - {id: t10, kind: replenish, pod: A-02, station: inbound, release_time: 15}
  - {id: t11, kind: move, pod: A-06, destination: A-04, release_time: 20}
  - {id: t12, kind: replenish, pod: D-06, station: inbound, release_time: 25}
  - {id: t13, kind: pick, pod: B-08, station: pack-1, release_time: 30}
  - {id: t14, kind: move, pod: B-06, destination: C-02, release_time: 40}
  - {id: t15, kind: pick, pod: A-07, station: pack-1, release_time: 50}
  - {id: t16, kind: replenish, pod: B-01, station: inbound, release_time: 55}
  - {id: t17, kind: move, pod: C-04, destination: B-02, release_time: 60}
  - {id: t18, kind: replenish, pod: C-06, station: inbound, release_time: 65}
  - {id: t19, kind: pick, pod: D-04, station: pack-2, release_time: 80}
  - {id: t20, kind: move, pod: C-03, destination: B-03, release_time: 80}
  - {id: t21, kind: pick, pod: D-05, station: pack-2, release_time: 90}
  - {id: t22, kind: replenish, pod: A-03, station: inbound, release_time: 95}
  - {id: t23, kind: move, pod: D-01, destination: B-05, release_time: 100}
  - {id: t24, kind: replenish, pod: A-05, station: inbound, release_time: 110}
