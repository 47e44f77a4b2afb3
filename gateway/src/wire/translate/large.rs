//! Reads a large body into a small tree: its lists, `data` and `metadata` stay [packed].

use serde_json::Value;

use super::{
    extra_fields,
    object::Object,
    packed,
    value::{self, LARGE},
};
use crate::{
    base::refusal::Refusal,
    wire::json::{is_same_name, scan},
};

/// Translation looks no deeper, and each level is another pass over the text.
const DEEPEST: usize = 12;

/// `text` must be JSON.
pub fn read(text: &str) -> Result<Value, Refusal> {
    Reader { values_left: value::most_built(text.len()) }.value(text, false, 0)
}

struct Reader {
    values_left: usize,
}

impl Reader {
    /// What `is_opaque` belongs to the client and the agent, not to the protocol.
    fn value(&mut self, text: &str, is_opaque: bool, depth: usize) -> Result<Value, Refusal> {
        if !text.starts_with(['{', '[']) {
            return self.whole(text);
        }
        self.spend(4)?;
        match text.starts_with('{') {
            true => self.object(text, is_opaque, depth).map(Value::Object),
            false => self.array(text, is_opaque, depth).map(Value::Array),
        }
    }

    fn object(&mut self, text: &str, is_opaque: bool, depth: usize) -> Result<Object, Refusal> {
        let (mut object, mut others) = (Object::new(), String::new());
        for (quoted, member) in scan::members(text) {
            let key = value::key(quoted)?;
            if depth > DEEPEST || (is_opaque && !is_read_in_opaque(&key)) {
                append(quoted, ',', &mut others)?;
                append(member, ':', &mut others)?;
                continue;
            }
            self.spend(1)?;
            let member = match &*key {
                "error" | "schemes" => self.whole(member)?,
                "data" | "metadata" | "payload" => self.value(member, true, depth + 1)?,
                key => self.value(member, is_opaque && key != extra_fields::FIELDS, depth + 1)?,
            };
            object.insert(key.into_owned(), member);
        }
        if !others.is_empty() {
            others.shrink_to_fit();
            object.insert(packed::MEMBERS.to_owned(), others.into());
        }
        Ok(object)
    }

    fn array(&mut self, text: &str, is_opaque: bool, depth: usize) -> Result<Vec<Value>, Refusal> {
        let (mut list, mut run) = (Vec::new(), String::new());
        for item in scan::items(text) {
            // In a run, a large item would be copied for each list that it is in.
            let is_apart = item.len() > LARGE && !is_opaque && depth <= DEEPEST;
            if !run.is_empty() && (is_apart || run.len() + item.len() > LARGE) {
                list.push(packed::run(std::mem::take(&mut run)));
            }
            match is_apart {
                true => list.push(self.value(item, false, depth + 1)?),
                false => append(item, ',', &mut run)?,
            }
        }
        list.extend((!run.is_empty()).then(|| packed::run(run)));
        Ok(list)
    }

    fn whole(&mut self, text: &str) -> Result<Value, Refusal> {
        let whole = value::parse_whole(text.as_bytes())?;
        self.spend(packed::nodes(&whole)).map(|()| whole)
    }

    fn spend(&mut self, values: usize) -> Result<(), Refusal> {
        self.values_left = self.values_left.checked_sub(values).ok_or_else(value::too_many)?;
        Ok(())
    }
}

/// The members of `data`, `metadata` or a payload that some dialect gives a meaning.
fn is_read_in_opaque(key: &str) -> bool {
    matches!(key, extra_fields::FIELDS | extra_fields::WRAPPED_DATA | "value" | "data" | "parameters")
        || is_same_name(key, "skillId")
}

/// Copies a value without its white space, and refuses what a tree would.
fn append(text: &str, separator: char, out: &mut String) -> Result<(), Refusal> {
    out.reserve(text.len() + 1);
    if !out.is_empty() {
        out.push(separator);
    }
    for token in scan::tokens(text) {
        match token.as_bytes() {
            [b'"', inner @ ..] if inner.contains(&b'\\') => {
                out.push_str(&Value::from(value::string(token)?).to_string());
            }
            [b'-' | b'0'..=b'9' | b'N' | b'I', ..] => value::number(token).map(|_| out.push_str(token))?,
            _ => out.push_str(token),
        }
    }
    Ok(())
}
