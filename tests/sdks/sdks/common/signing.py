"""Card signatures, which a2a-sdk 0.3 and 1.3 make and check with the same calls."""

from typing import Any

from a2a.types import AgentCard
from a2a.utils.signing import create_agent_card_signer, create_signature_verifier
from cryptography.hazmat.primitives.asymmetric import ec
from jwt import PyJWK, PyJWKSet
from jwt.algorithms import ECAlgorithm

from sdks.common.server import Settings


def sign(card: AgentCard, settings: Settings) -> AgentCard:
    """Signs with a new key, and writes its public half for the gateway."""
    key = ec.generate_private_key(ec.SECP256R1())
    settings.public_key.write_text(ECAlgorithm.to_jwk(key.public_key()))
    private = PyJWK.from_json(ECAlgorithm.to_jwk(key))
    signer = create_agent_card_signer(private, {"kid": "agent", "alg": "ES256", "typ": "JOSE", "jku": None})
    return signer(card)


def verify(card: AgentCard, jwks: dict[str, Any]) -> None:
    keys = PyJWKSet.from_dict(jwks)
    create_signature_verifier(lambda key_id, _url: keys[key_id or ""], ["ES256", "ES384"])(card)
