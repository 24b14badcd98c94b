# Three robots in a hall with one-way aisles. The stations and the charger come from the lanes.
lanes: hall.lif.json
robots:
  - {id: agv1, start: P1, parking: P1, speed: 1.5}
  - {id: agv2, start: P2, parking: P2, speed: 1.5}
  - {id: agv3, start: P3, parking: P3, speed: 1.5}
