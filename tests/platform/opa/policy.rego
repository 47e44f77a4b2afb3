package a2a

# A plain true or false.
default allow := false

allow if input.caller == "idp:alice"

# An answer with a reason.
default decision := {"allow": false, "reason": "no rule allows it"}

decision := {"allow": false, "reason": "the message holds a card number"} if {
	some part in input.message.parts
	regex.match(`\d{16}`, part.text)
} else := {"allow": true} if {
	input.agent == "shop"
	input.operation == "GetTask"
} else := {"allow": true} if {
	input.operation in {"SendMessage", "SendStreamingMessage"}
	input.skill in split(input.claims.scope, " ")
	not data.suspended[input.caller]
}
