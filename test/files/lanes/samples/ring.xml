<?xml version="1.0" encoding="UTF-8"?>
<model version="7.0.0" name="ring">
  <point name="dock" positionX="0" positionY="0" vehicleOrientationAngle="90.0" type="PARK_POSITION"/>
  <point name="P2" positionX="10000" positionY="0" vehicleOrientationAngle="NaN" type="HALT_POSITION"/>
  <point name="P3" positionX="10000" positionY="5000" type="HALT_POSITION"/>
  <point name="P4" positionX="0" positionY="5000" type="HALT_POSITION"/>
  <path name="south" sourcePoint="dock" destinationPoint="P2" length="10000" maxVelocity="500" maxReverseVelocity="0" locked="false"/>
  <path name="east" sourcePoint="P2" destinationPoint="P3" length="5000" maxVelocity="2000" maxReverseVelocity="0" locked="false"/>
  <path name="north" sourcePoint="P4" destinationPoint="P3" length="10000" maxVelocity="0" maxReverseVelocity="2000" locked="false"/>
  <path name="west" sourcePoint="P4" destinationPoint="dock" length="5000" maxVelocity="2000" maxReverseVelocity="2000" locked="false"/>
  <path name="closed" sourcePoint="P2" destinationPoint="dock" length="10000" maxVelocity="2000" maxReverseVelocity="0" locked="true"/>
  <locationType name="bench"><allowedOperation name="Discharge"/></locationType>
  <locationType name="socket"><allowedOperation name="CHARGE"/></locationType>
  <location name="pack" positionX="12000" positionY="0" locked="false" type="bench"><link point="P2"/></location>
  <location name="plug" positionX="0" positionY="7000" locked="false" type="socket"><link point="P4"/></location>
</model>
