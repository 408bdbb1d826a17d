# Two carts pass each other in a corridor with one bay.
map:
  dimensions: [5, 2]
  obstacles: [[0, 0], [1, 0], [3, 0], [4, 0]]
agents:
  - {name: eastbound, start: [0, 1], goal: [4, 1]}
  - {name: westbound, start: [4, 1], goal: [0, 1]}
