"""People adopt a product by themselves, or by imitating those who have it."""

import random
import sys

INNOVATION = 0.02
imitation = float(sys.argv[1])
people, length, seed = map(int, sys.argv[2:])
random.seed(seed)

print("adopted")
adopters = 0
for _ in range(length):
    chance = INNOVATION + imitation * adopters / people
    adopters += sum(random.random() < chance for _ in range(people - adopters))
    print(adopters / people)
