"""Publishing over MQTT, and the embedded broker. Import from the modules, so that reading a config stays light."""
