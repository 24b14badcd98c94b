building_name: ring
levels:
  L1:
    vertices:
    - [0.0, 0.0, {name: dock, is_parking_spot: true}]
    - [10.0, 0.0, {name: pack, pickup_dispenser: chute}]
    - [10.0, 5.0, {name: ''}]
    - [0.0, 5.0, {name: plug, is_charger: true}]
    lanes:
    - [0, 1, {speed_limit: 0.5, is_bidirectional: true}]
    - [1, 2, {speed_limit: 0}]
    - [2, 3, {}]
    - [3, 0, {}]
    - [0, 3, {}]
