//! The card that clients see. It is built afresh from the members that the specifications define, so that
//! no endpoint or credential of an agent's passes under a name that the gateway does not know.

use std::collections::{HashMap, HashSet};

use serde_json::{Value, json};

use super::{
    Card, Dialect, Object, Security, Signer, Skill, capabilities,
    hosts::Hosts,
    members::{flag, member, objects, text, texts},
};

pub struct Offer<'a> {
    /// The gateway's URL for this card, ending in `/`.
    pub url: &'a str,
    /// Those at that URL, as cards name them, the preferred one first.
    pub bindings: &'a [&'a str],
    pub grpc: Option<GrpcOffer<'a>>,
    /// In place of the agent's. A merged card has no other.
    pub name: Option<&'a str>,
    pub description: Option<&'a str>,
    /// One is rewritten; none or several are merged.
    pub cards: &'a [&'a Card],
    /// Whether to list a skill of the card at this index.
    pub shows: &'a dyn Fn(usize, &Skill) -> bool,
    pub security: &'a Security,
    /// Where a client may get a token.
    pub issuers: &'a [String],
    /// The gateway allows webhooks.
    pub push: bool,
    pub signer: Option<&'a Signer>,
}

pub struct GrpcOffer<'a> {
    /// A bare `host:port`, since the SDKs cannot dial a URL.
    pub address: &'a str,
    /// It stands for the card's URL.
    pub tenant: Option<&'a str>,
    /// A call with no tenant gets to the same place, so 0.3, which has none, is listed too.
    pub has_0_3: bool,
}

/// One document with the members of both 1.0 and 0.2/0.3.
pub fn serve(offer: &Offer<'_>) -> Value {
    let is_a2a = offer.cards.is_empty() || offer.cards.iter().any(|card| takes_a2a(card));
    // A client of this card could not call the other agents, so they have no part in it.
    let reached = offer.cards.iter().copied().enumerate().filter(|(_, card)| takes_a2a(card) == is_a2a);
    let cards: Vec<&Card> = reached.clone().map(|(_, card)| card).collect();
    let hosts = Hosts::of(offer.cards, offer.url);

    let mut served = identity(offer, &hosts);
    served["supportedInterfaces"] = json!([]);
    if is_a2a {
        add_interfaces(&mut served, offer);
    }
    let any = |can: fn(&Card) -> bool| is_a2a && cards.iter().any(|card| can(card));
    let extended = is_a2a && matches!(offer.cards, [card] if card.extended);
    served["capabilities"] = json!({
        "streaming": any(|card| card.streaming || has_only_envelopes(card)),
        "pushNotifications": offer.push && any(|card| card.push && !has_only_envelopes(card)),
        "extendedAgentCard": extended,
        "extensions": extensions(&cards, &hosts),
    });
    served["supportsAuthenticatedExtendedCard"] = extended.into();
    offer.security.describe(offer.issuers, &mut served);
    for name in ["defaultInputModes", "defaultOutputModes"] {
        served[name] = hosts.hide(&default_modes(&cards, name).into());
    }

    let mut listed = HashSet::new();
    let mut skills = Vec::new();
    for (index, card) in reached {
        let shown =
            card.skills.iter().filter(|skill| (offer.shows)(index, skill) && listed.insert(&skill.id));
        skills.extend(shown.map(|skill| served_skill(skill, (cards.len() > 1).then_some(card), &hosts)));
    }
    served["skills"] = skills.into();

    if let (Some(signer), Value::Object(card)) = (offer.signer, &mut served) {
        signer.sign_card(card);
    }
    served
}

fn takes_a2a(card: &Card) -> bool {
    card.interfaces.iter().any(|interface| Dialect::TRANSLATED.contains(&interface.dialect))
}

/// The gateway turns such an agent's one answer into a stream of one event.
fn has_only_envelopes(card: &Card) -> bool {
    takes_a2a(card) && card.interfaces.iter().all(|each| each.dialect.version().is_none())
}

fn identity(offer: &Offer<'_>, hosts: &Hosts<'_>) -> Value {
    let own = match offer.cards {
        [card] => &card.json,
        _ => &Object::new(),
    };
    let stated = |name, fallback| hosts.hide_in_text(text(own, name).unwrap_or(fallback));
    let name = offer.name.map_or_else(|| stated("name", "a2a-gateway"), String::from);
    let description = offer.description.map_or_else(|| stated("description", &name), String::from);
    let mut served = json!({"name": name, "description": description, "version": stated("version", "1.0.0")});

    let link = |object, name| text(object, name).filter(|url| !hosts.appear_in(url));
    for name in ["documentationUrl", "iconUrl"] {
        if let Some(url) = link(own, name) {
            served[name] = url.into();
        }
    }
    // Clients refuse a provider that lacks either member.
    if let Some(Value::Object(provider)) = member(own, "provider")
        && let (Some(organization), Some(url)) = (text(provider, "organization"), link(provider, "url"))
    {
        served["provider"] = json!({"organization": hosts.hide_in_text(organization), "url": url});
    }
    served
}

fn add_interfaces(served: &mut Value, offer: &Offer<'_>) {
    let (url, bindings) = (offer.url, offer.bindings);
    let of_version = |version| {
        bindings
            .iter()
            .map(move |binding| json!({"url": url, "protocolBinding": binding, "protocolVersion": version}))
    };
    served["supportedInterfaces"] = ["1.0", "0.3"].into_iter().flat_map(of_version).collect();
    served["url"] = url.into();
    served["protocolVersion"] = "0.3.0".into();
    served["preferredTransport"] = bindings.first().copied().into();
    served["additionalInterfaces"] =
        bindings.iter().map(|binding| json!({"url": url, "transport": binding})).collect();
    // 0.1's clients look there for how to authenticate.
    if matches!(offer.cards, [card] if card.interfaces.iter().all(|it| it.dialect == Dialect::Rpc01)) {
        served["authentication"] = json!({"schemes": offer.security.scheme_names()});
    }
    if let Some(grpc) = &offer.grpc {
        add_grpc(served, grpc);
    }
}

/// Last, because clients take the first binding that they support.
fn add_grpc(served: &mut Value, &GrpcOffer { address, tenant, has_0_3 }: &GrpcOffer<'_>) {
    let mut add = |list: &str, interface| served[list].as_array_mut().map(|list| list.push(interface));
    let of_version = |version| json!({"url": address, "protocolBinding": "GRPC", "protocolVersion": version});
    let mut current = of_version("1.0");
    if let Some(tenant) = tenant {
        current["tenant"] = tenant.into();
    }
    add("supportedInterfaces", current);
    if has_0_3 {
        add("supportedInterfaces", of_version("0.3"));
        add("additionalInterfaces", json!({"url": address, "transport": "GRPC"}));
    }
}

/// Those that any agent requires, and those that every agent has.
fn extensions(cards: &[&Card], hosts: &Hosts<'_>) -> Vec<Value> {
    let mut in_order = Vec::new();
    let mut uses: HashMap<&str, (HashSet<usize>, bool)> = HashMap::new();
    for (index, card) in cards.iter().enumerate() {
        for extension in capabilities(&card.json).into_iter().flat_map(|each| objects(each, "extensions")) {
            let Some(uri) = text(extension, "uri") else { continue };
            let (agents, required) = uses.entry(uri).or_insert_with(|| {
                in_order.push((uri, extension));
                Default::default()
            });
            agents.insert(index);
            *required |= flag(extension, "required");
        }
    }
    let offered = in_order.into_iter().filter_map(|(uri, extension)| {
        let (agents, required) = uses.get(uri)?;
        // A client must name a required extension exactly, so its URI stays even on the agent's host.
        if !required && (agents.len() < cards.len() || hosts.appear_in(uri)) {
            return None;
        }
        let mut served = json!({"uri": uri, "required": required});
        if let Some(description) = text(extension, "description") {
            served["description"] = hosts.hide_in_text(description).into();
        }
        if let Some(params @ Value::Object(_)) = member(extension, "params") {
            served["params"] = hosts.hide(params);
        }
        Some(served)
    });
    offered.collect()
}

fn default_modes<'a>(cards: &[&'a Card], name: &str) -> Vec<&'a str> {
    let mut seen = HashSet::new();
    let modes = cards.iter().flat_map(|card| modes(card, name)).filter(|mode| seen.insert(*mode));
    let modes: Vec<_> = modes.collect();
    if modes.is_empty() { vec!["text/plain"] } else { modes }
}

fn modes<'a>(card: &'a Card, name: &str) -> Vec<&'a str> {
    match texts(&card.json, name).collect::<Vec<_>>() {
        stated if !stated.is_empty() => stated,
        _ if has_only_envelopes(card) => vec!["application/json"],
        _ => vec!["text/plain", "application/json"],
    }
}

/// In a merged card the defaults are every agent's, so a skill states those of the card that it is `merged_from`.
fn served_skill(skill: &Skill, merged_from: Option<&Card>, hosts: &Hosts<'_>) -> Value {
    let list = |name| texts(&skill.json, name).collect::<Vec<_>>();
    let description = text(&skill.json, "description").unwrap_or(skill.name());
    // The 1.0 SDKs warn of a skill with no tag.
    let tags = Some(list("tags")).filter(|tags| !tags.is_empty()).unwrap_or_else(|| vec![&skill.id]);
    let mut served = json!({
        "id": "", "name": skill.name(), "description": description, "tags": tags, "examples": list("examples"),
    });
    for (name, default) in [("inputModes", "defaultInputModes"), ("outputModes", "defaultOutputModes")] {
        match (list(name), merged_from) {
            (stated, _) if !stated.is_empty() => served[name] = stated.into(),
            (_, Some(card)) => served[name] = modes(card, default).into(),
            _ => {}
        }
    }
    for name in ["parameters", "inputSchema", "outputSchema"] {
        if let Some(schema) = member(&skill.json, name) {
            served[name] = schema.clone();
        }
    }
    let mut served = hosts.hide(&served);
    served["id"] = (*skill.id).into();
    served
}
