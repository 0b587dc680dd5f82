<?xml version="1.0" encoding="UTF-8"?>
<!DOCTYPE experiments SYSTEM "behaviorspace.dtd">
<experiments>
  <experiment name="one-run" repetitions="1" runMetricsEveryStep="true">
    <setup>random-seed {seed} setup</setup>
    <go>go</go>
    <timeLimit steps="{length}"/>
    <metric>count sheep</metric>
    <enumeratedValueSet variable="movement-cost">
      <value value="{cost}"/>
    </enumeratedValueSet>
  </experiment>
</experiments>
