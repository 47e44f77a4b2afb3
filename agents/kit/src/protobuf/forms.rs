//! The JSON forms of enums and bytes.

use serde::de::Error;
use serde::{Deserialize, Deserializer, Serialize, Serializer};

/// A module for `serde(with)`, from an enum's names in the order of their numbers.
macro_rules! names {
    ($module:ident, $prefix:literal, [$($name:literal),*]) => {
        pub mod $module {
            use super::*;

            const NAMES: &[&str] = &[$(concat!($prefix, $name)),*];

            pub fn serialize<S: Serializer>(number: &i32, out: S) -> Result<S::Ok, S::Error> {
                match NAMES.get(*number as usize) {
                    Some(name) => name.serialize(out),
                    None => number.serialize(out),
                }
            }

            pub fn deserialize<'de, D: Deserializer<'de>>(input: D) -> Result<i32, D::Error> {
                let name = String::deserialize(input)?;
                let number = NAMES.iter().position(|known| *known == name);
                Ok(number.ok_or_else(|| Error::unknown_variant(&name, NAMES))? as i32)
            }
        }
    };
}

names!(role, "ROLE_", ["UNSPECIFIED", "USER", "AGENT"]);
names!(
    state,
    "TASK_STATE_",
    [
        "UNSPECIFIED",
        "SUBMITTED",
        "WORKING",
        "COMPLETED",
        "FAILED",
        "CANCELED",
        "INPUT_REQUIRED",
        "REJECTED",
        "AUTH_REQUIRED"
    ]
);

pub mod bytes {
    use base64::prelude::{BASE64_STANDARD, Engine};

    use super::*;

    pub fn serialize<S: Serializer>(bytes: &Option<Vec<u8>>, out: S) -> Result<S::Ok, S::Error> {
        bytes.as_ref().map(|bytes| BASE64_STANDARD.encode(bytes)).serialize(out)
    }

    pub fn deserialize<'de, D: Deserializer<'de>>(input: D) -> Result<Option<Vec<u8>>, D::Error> {
        let text = Option::<String>::deserialize(input)?;
        text.map(|text| BASE64_STANDARD.decode(text).map_err(Error::custom)).transpose()
    }
}
