<!--
  UNTESTED: written from the documentation of WinSW 2, and never run on Windows.

  1. py -3.11 -m venv C:\inline-tester\venv
     C:\inline-tester\venv\Scripts\pip install PATH-TO-THE-WHEEL
  2. Copy deploy\station.toml and deploy\recipes to C:\inline-tester. Serial addresses are "COM3" and the like.
  3. Copy this file there, and WinSW's program beside it as inline-tester.exe.
  4. As an administrator: inline-tester.exe install, then inline-tester.exe start.

  WinSW stops the daemon with Ctrl-C, which finishes the cell in hand. There is no watchdog: alert on the
  `stalled` alarm.
-->
<service>
  <id>inline-tester</id>
  <name>Inline solar-cell tester</name>
  <description>Measures, grades and bins solar cells for the line controller.</description>
  <executable>%BASE%\venv\Scripts\python.exe</executable>
  <arguments>-m tester serve "%BASE%\station.toml"</arguments>
  <env name="PYTHONUTF8" value="1"/>
  <startmode>Automatic</startmode>
  <priority>AboveNormal</priority>
  <stoptimeout>60 sec</stoptimeout>
  <stopparentprocessfirst>true</stopparentprocessfirst>
  <onfailure action="restart" delay="2 sec"/>
  <log mode="roll-by-size">
    <sizeThreshold>102400</sizeThreshold>
    <keepFiles>10</keepFiles>
  </log>
</service>
