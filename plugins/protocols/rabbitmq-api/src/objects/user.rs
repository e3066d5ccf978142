//! Users, their permissions and their topic permissions.

use base64ct::{Base64, Encoding};
use broker_core::access::Role;
use broker_core::spec::{Permissions, Rules, TopicPermission, UserSpec};
use broker_core::table::OptionError;
use postyard_amqp_kit::names;
use serde_json::{Value, json};

use super::{core_exchange, unsupported};
use crate::json::Fields;
use crate::notes::Notes;

const ADMINISTRATOR: &str = Role::Administrator.tag();
/// RabbitMQ's algorithms, and the length of each one's salt and digest together.
const ALGORITHMS: [(&str, usize); 3] = [
    ("rabbit_password_hashing_md5", 20),
    ("rabbit_password_hashing_sha256", 36),
    ("rabbit_password_hashing_sha512", 68),
];
const ARGON2: &str = "argon2";

pub(crate) enum Secret {
    Password(String),
    Hash(String),
}

/// What a user's entry sets, apart from the secret.
#[derive(Clone)]
pub(crate) struct Tags(Vec<String>);

impl Tags {
    pub(crate) fn give_to(&self, user: &mut UserSpec) {
        user.admin &= self.0.iter().any(|tag| tag == ADMINISTRATOR);
        user.tags.clone_from(&self.0);
    }
}

pub(crate) fn read(fields: &mut Fields, notes: &mut Notes) -> Result<(Secret, Tags), OptionError> {
    let mut given = |key| Ok::<_, OptionError>(fields.text(key)?.filter(|text| !text.is_empty()));
    let algorithm = given("hashing_algorithm")?;
    let secret = match (given("password")?, given("password_hash")?) {
        (Some(_), Some(_)) => {
            let reason = "give either this or password_hash, not both";
            return Err(OptionError::new("password", reason));
        }
        (Some(password), None) => Secret::Password(password),
        (None, Some(hash)) => {
            check_hash(&hash, algorithm.as_deref())?;
            Secret::Hash(hash)
        }
        (None, None) => Secret::Hash(UserSpec::NO_PASSWORD.into()),
    };
    // Before there were tags, there was this flag.
    let old_tags = fields.flag("administrator")?.filter(|is_set| *is_set);
    let old_tags = Vec::from_iter(old_tags.map(|_| ADMINISTRATOR.into()));
    let tags = fields.words("tags")?.unwrap_or(old_tags);
    for (limit, _) in fields.table("limits")?.iter() {
        notes.refuse(unsupported(limit).under("limits"));
    }
    Ok((secret, Tags(tags)))
}

/// The core tells the algorithms apart by length, so a stated one must agree with it.
fn check_hash(hash: &str, stated: Option<&str>) -> Result<(), OptionError> {
    let Some(actual) = algorithm_of(hash) else {
        let reason = "expected the base64 of a 4-byte salt and a SHA-256, SHA-512 or MD5 digest";
        return Err(OptionError::new("password_hash", reason));
    };
    // Some tools state the algorithm as `SHA256`.
    let agrees = stated.is_none_or(|stated| actual.ends_with(&stated.to_ascii_lowercase()));
    let reason = format_args!("password_hash has the form of {actual}");
    OptionError::unless(agrees, "hashing_algorithm", reason)
}

fn algorithm_of(hash: &str) -> Option<&'static str> {
    if hash.starts_with("$argon2") {
        return Some(ARGON2);
    }
    let length = Base64::decode_vec(hash).ok()?.len();
    let known = ALGORITHMS.into_iter().find(|(_, known)| *known == length);
    known.map(|(name, _)| name)
}

pub(crate) fn show(user: &UserSpec) -> Value {
    let algorithm = algorithm_of(&user.password_hash);
    let mut tags = user.tags.clone();
    if user.admin && !tags.iter().any(|tag| tag == ADMINISTRATOR) {
        tags.insert(0, ADMINISTRATOR.into());
    }
    json!({
        "name": user.name,
        "password_hash": algorithm.map_or("", |_| &user.password_hash),
        "hashing_algorithm": algorithm.unwrap_or(ALGORITHMS[1].0),
        "tags": tags,
        "limits": {},
    })
}

pub(crate) fn read_permissions(fields: &mut Fields) -> Result<Permissions, OptionError> {
    let mut pattern = |key| fields.text(key).map(Option::unwrap_or_default);
    let mut permissions =
        Permissions::new(pattern("configure")?, pattern("write")?, pattern("read")?);
    permissions.rules = Rules::Rabbitmq;
    Ok(permissions)
}

pub(crate) fn read_topic(fields: &mut Fields) -> Result<TopicPermission, OptionError> {
    let exchange = core_exchange("exchange", &fields.required("exchange")?)?;
    let mut pattern = |key| fields.text(key).map(Option::unwrap_or_default);
    Ok(TopicPermission::new(
        exchange,
        pattern("write")?,
        pattern("read")?,
    ))
}

pub(crate) fn everything() -> Permissions {
    let mut permissions = Permissions::new(".*", ".*", ".*");
    permissions.rules = Rules::Rabbitmq;
    permissions
}

/// A user's permissions in a virtual host, with those that `admin` implies.
fn effective(user: &UserSpec, vhost: &str) -> Option<Permissions> {
    let listed = user.vhosts.get(vhost).cloned();
    listed.or_else(|| user.admin.then(everything))
}

fn permits_nothing(permissions: &Permissions) -> bool {
    [
        &permissions.configure,
        &permissions.write,
        &permissions.read,
    ]
    .iter()
    .all(|pattern| pattern.is_empty())
}

/// Sets the three patterns. Topic permissions stay, since in RabbitMQ they are separate.
pub(crate) fn grant(user: &mut UserSpec, vhost: &str, mut permissions: Permissions) {
    permissions.topics = user.vhosts.remove(vhost).unwrap_or_default().topics;
    user.vhosts.insert(vhost.into(), permissions);
}

pub(crate) fn revoke(user: &mut UserSpec, vhost: &str) {
    grant(user, vhost, Permissions::default());
    drop_if_empty(user, vhost);
}

pub(crate) fn grant_topic(user: &mut UserSpec, vhost: &str, topic: TopicPermission) {
    let mut permissions = effective(user, vhost).unwrap_or_default();
    let topics = &mut permissions.topics;
    match topics.iter_mut().find(|old| old.exchange == topic.exchange) {
        Some(old) => *old = topic,
        None => topics.push(topic),
    }
    user.vhosts.insert(vhost.into(), permissions);
}

/// Removes the topic permission for one exchange, or for all.
pub(crate) fn revoke_topics(user: &mut UserSpec, vhost: &str, exchange: Option<&str>) {
    if let Some(Permissions { topics, .. }) = user.vhosts.get_mut(vhost) {
        topics.retain(|topic| {
            exchange.is_some_and(|name| name != names::exchange_from_core(&topic.exchange))
        });
    }
    drop_if_empty(user, vhost);
}

/// An admin keeps the empty entry, because without one they could do everything there.
fn drop_if_empty(user: &mut UserSpec, vhost: &str) {
    let is_empty = |listed: &Permissions| permits_nothing(listed) && listed.topics.is_empty();
    if !user.admin && user.vhosts.get(vhost).is_some_and(is_empty) {
        user.vhosts.remove(vhost);
    }
}

/// One item or none. An entry that only holds topic permissions is not shown.
pub(crate) fn show_permissions(user: &UserSpec, vhost: &str) -> Vec<Value> {
    let permissions = effective(user, vhost);
    let shown = permissions.filter(|listed| listed.topics.is_empty() || !permits_nothing(listed));
    Vec::from_iter(shown.map(|permissions| {
        json!({
            "user": user.name,
            "vhost": vhost,
            "configure": permissions.configure,
            "write": permissions.write,
            "read": permissions.read,
        })
    }))
}

pub(crate) fn show_topics(user: &UserSpec, vhost: &str) -> Vec<Value> {
    let topics = user.vhosts.get(vhost).into_iter();
    let show = |topic: &TopicPermission| {
        json!({
            "user": user.name,
            "vhost": vhost,
            "exchange": names::exchange_from_core(&topic.exchange),
            "write": topic.write,
            "read": topic.read,
        })
    };
    topics.flat_map(|listed| &listed.topics).map(show).collect()
}
