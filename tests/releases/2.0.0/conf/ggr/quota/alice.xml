<?xml version="1.0" encoding="UTF-8"?>
<qa:browsers xmlns:qa="urn:config.gridrouter.qatools.ru">
  <browser name="chrome" defaultVersion="128.0" defaultPlatform="LINUX">
    <version number="128.0" platform="LINUX">
      <region name="eu">
        <host name="selenoid-a" port="4444" count="10" vnc="ws://selenoid-a:4444/vnc"/>
      </region>
      <region name="us">
        <host name="selenoid-b" port="4444" count="5" vnc="ws://selenoid-b:4444/vnc"/>
      </region>
    </version>
  </browser>
  <browser name="safari" defaultVersion="17.0">
    <version number="17.0">
      <region name="cloud">
        <host name="hub.vendor.example" port="443" count="1" scheme="https" username="team" password="access-key"/>
      </region>
    </version>
  </browser>
</qa:browsers>
