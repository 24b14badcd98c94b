# The demo's hall, 24 m by 14 m with six racks, in the format of Nav2's map server.
image: map.pgm
resolution: 1.0
origin: [0.0, 0.0, 0.0]
negate: 0
occupied_thresh: 0.65
free_thresh: 0.196
