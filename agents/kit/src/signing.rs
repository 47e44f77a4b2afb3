//! HMAC-SHA256 keys, and signed HTTP requests.

use hmac::{Hmac, KeyInit, Mac};
use sha2::Sha256;

#[derive(Clone)]
pub struct Key {
    id: String,
    mac: Hmac<Sha256>,
}

impl Key {
    pub fn new(id: &str, secret: &str) -> Self {
        let mac = Hmac::new_from_slice(secret.as_bytes()).expect("HMAC takes a key of any length");
        Self { id: id.to_owned(), mac }
    }

    pub fn id(&self) -> &str {
        &self.id
    }

    /// The headers that sign a request made at `timestamp`, in Unix seconds.
    pub fn sign_request(
        &self,
        timestamp: u64,
        method: &str,
        path_with_query: &str,
        body: &str,
    ) -> [(&'static str, String); 3] {
        [
            ("x-a2a-key-id", self.id.clone()),
            ("x-a2a-timestamp", timestamp.to_string()),
            ("x-a2a-signature", self.sign(&format!("{timestamp}\n{method}\n{path_with_query}\n{body}"))),
        ]
    }

    pub(crate) fn sign(&self, text: &str) -> String {
        hex::encode(self.mac.clone().chain_update(text).finalize().into_bytes())
    }

    /// Compares in constant time.
    pub(crate) fn has_signed(&self, text: &str, signature: &str) -> bool {
        hex::decode(signature).is_ok_and(|tag| self.mac.clone().chain_update(text).verify_slice(&tag).is_ok())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_request_is_signed_as_pythons_hmac_module_signs_it() {
        let headers = Key::new("k1", "secret").sign_request(1_768_449_600, "POST", "/skills/quote?x=1", "{}");
        assert_eq!(
            headers.map(|(_, value)| value),
            ["k1", "1768449600", "fa462d4db9afc85f21e4dcf60d7e0b1781050f730af209ef8206c0a12572e9fe"]
        );
    }
}
