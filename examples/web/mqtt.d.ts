// The global that mqtt.js's browser bundle defines.
declare const mqtt: typeof import("mqtt");
