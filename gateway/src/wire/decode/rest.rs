//! HTTP+JSON, where the path, the query and the body can each name a task.

use std::borrow::Cow;

use super::{Reader, agree, ambiguous, check_length};
use crate::{
    base::refusal::{Refusal, quoted},
    wire::{
        Call, Dialect, Operation,
        call::Resource,
        json::{Fields, Json, is_same_name},
        path::RestRoute,
    },
};

/// Agents merge the query into the request. These parameters cannot change what it is about.
const QUERY: [&str; 8] = [
    "historyLength",
    "pageSize",
    "pageToken",
    "contextId",
    "status",
    "statusTimestampAfter",
    "includeArtifacts",
    "A2A-Version",
];

/// The client may mean these, and a call without them would be another one.
const BODY: [&str; 8] =
    ["message", "request", "configuration", "config", "name", "parent", "url", "metadata"];

impl Reader<'_> {
    pub(super) fn rest(&self, root: Json<'_>, route: &RestRoute) -> Result<Call, Refusal> {
        let mut call = Call::new(route.dialect, route.operation, self.body.clone());
        for (text, field) in
            [(&route.tenant, "tenant"), (&route.task, "id"), (&route.push_config, "configId")]
        {
            check_length(text.as_deref().unwrap_or_default(), field, self.max_id)?;
        }
        call.resource = Some(Resource { query: checked_query(route)?, ..route.resource.clone() });
        call.tenant.clone_from(&route.tenant);
        call.push_config.clone_from(&route.push_config);

        let mut task = route.task.clone();
        if route.dialect == Dialect::Rest03 && task.is_some() {
            const NAMES: Fields<2> = Fields::new(["name", "parent"]);
            for name in NAMES.read(root)? {
                agree(&mut task, self.task_in_name(name)?, "task")?;
            }
        }
        self.params(&mut call, Some(root), task)?;
        Ok(call)
    }
}

/// The query without the parameters that A2A does not define, so that no agent gives them a meaning.
fn checked_query(route: &RestRoute) -> Result<Option<String>, Refusal> {
    let query = route.resource.query.as_deref().unwrap_or_default();
    let (mut seen, mut kept) = (Vec::<Cow<'_, str>>::new(), Vec::new());
    for pair in query.split('&') {
        let Some((key, value)) = url::form_urlencoded::parse(pair.as_bytes()).next() else { continue };
        let is = |name: &str| is_same_name(&key, name);
        let repeats = |in_path: &Option<String>| in_path.as_deref().unwrap_or_default() == value;
        let is_harmless = match () {
            () if is("contextId") => route.operation == Operation::ListTasks,
            () if is("tenant") => repeats(&route.tenant),
            () if is("taskId") => repeats(&route.task),
            () if is("id") => {
                repeats(if route.operation.is_push() { &route.push_config } else { &route.task })
            }
            () if is("configId") => route.operation == Operation::CreatePush,
            () if QUERY.into_iter().any(is) => true,
            () if BODY
                .into_iter()
                .any(|name| is_same_name(key.split('.').next().unwrap_or_default(), name)) =>
            {
                false
            }
            () => continue,
        };
        if !is_harmless || seen.iter().any(|earlier| is_same_name(earlier, &key)) {
            return Err(ambiguous(format!(
                "the query parameter {} is repeated, or could change what the call is about",
                quoted(&key)
            )));
        }
        seen.push(key);
        kept.push(pair);
    }
    Ok((!kept.is_empty()).then(|| kept.join("&")))
}
