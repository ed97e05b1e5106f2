<?xml version="1.0" encoding="UTF-8"?>
<qa:browsers xmlns:qa="urn:config.gridrouter.qatools.ru">
  <!-- For trying it out: chromedriver with the port 9515 and the URL base /wd/hub. -->
  <browser name="chrome">
    <version>
      <region name="local">
        <host name="127.0.0.1" port="9515" count="1"/>
      </region>
    </version>
  </browser>
</qa:browsers>
