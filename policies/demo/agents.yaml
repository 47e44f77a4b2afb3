# Skills come from each agent's card, so no routes are needed.
agents:
  merchant:
    endpoints: ["${DEMO_MERCHANT:-http://127.0.0.1:8082}"]
  shopping:
    endpoints: ["${DEMO_SHOPPING:-http://127.0.0.1:8081}"]
