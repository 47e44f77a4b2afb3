//! HTTP+JSON, where the path, the query and the body can each name a task.

use std::borrow::Cow;

use super::{Reader, agree, ambiguous, check_length};
use crate::{
    base::refusal::{Refusal, quoted},
    wire::{
        Call, Dialect, Operation,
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

impl Reader<'_> {
    pub(super) fn rest(&self, root: Json<'_>, route: &RestRoute) -> Result<Call, Refusal> {
        let mut call = Call::new(route.dialect, route.operation, self.body.clone());
        for (text, field) in
            [(&route.tenant, "tenant"), (&route.task, "id"), (&route.push_config, "configId")]
        {
            check_length(text.as_deref().unwrap_or_default(), field, self.max_id)?;
        }
        call.resource = Some(route.resource.clone());
        call.tenant.clone_from(&route.tenant);
        call.push_config.clone_from(&route.push_config);
        check_query(route)?;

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

fn check_query(route: &RestRoute) -> Result<(), Refusal> {
    let query = route.resource.query.as_deref().unwrap_or_default();
    let mut seen: Vec<Cow<'_, str>> = Vec::new();
    for (key, value) in url::form_urlencoded::parse(query.as_bytes()) {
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
            () => QUERY.into_iter().any(is),
        };
        if !is_harmless || seen.iter().any(|earlier| is_same_name(earlier, &key)) {
            return Err(ambiguous(format!(
                "the query parameter {} is unknown here, or repeated",
                quoted(&key)
            )));
        }
        seen.push(key);
    }
    Ok(())
}
