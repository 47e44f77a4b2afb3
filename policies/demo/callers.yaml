# Who is calling, what they may do, and how often.
auth:
  # A client certificate names the caller...
  mtls:
    - {san: "spiffe://a2a.local/alice", caller: alice}
    - {san: "spiffe://a2a.local/guest", caller: guest}
  # ...unless the request or its envelope is signed. Secrets have no default: the demo makes random ones.
  hmac:
    - {key_id: shopping, secret: "${SHOPPING_SECRET}", caller: shopping_agent}

# What no rule allows is denied.
access:
  - {name: customers, effect: allow, callers: [alice]}
  - name: shopping-agent
    effect: allow
    callers: [shopping_agent]
    agents: [merchant]
    skills: [quote, reserve, create_order]
  - {name: guests-ask-prices, effect: allow, callers: [guest], agents: [merchant], skills: [quote]}

rate_limits:
  - {name: per-caller, per: [caller], rate: 100/s, burst: 200}
  - {name: guests, callers: [guest], per: [caller], rate: 1/s, burst: 5}
