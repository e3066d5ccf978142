//! `postyard users`.

use anyhow::{Context, ensure};
use broker_core::access::Role;
use broker_core::command::Command;
use broker_core::register_command;
use postyard_cli::read_new_password;
use serde_json::{Value, json};

use super::Common;
use super::settings::{given, merge};
use super::table::table;
use crate::commands::api::{Api, encode};

const ADMINISTRATOR: &str = Role::Administrator.tag();
const LIST: &str = "/api/users";
const COLUMNS: [&str; 7] = [
    "name",
    "admin",
    "tags",
    "vhost",
    "configure",
    "write",
    "read",
];

/// List, create, change and delete users, and add them to virtual hosts
#[derive(Debug, clap::Parser)]
#[command(name = "users")]
struct Users {
    #[command(subcommand)]
    action: Option<Action>,
    #[command(flatten)]
    common: Common,
}

#[derive(Debug, clap::Subcommand)]
enum Action {
    /// Create or change a user. With --vhost, add them to that virtual host
    ///
    /// A user who is new to the virtual host may do everything in it, or only what --configure,
    /// --write and --read permit if you give any. Otherwise, what is left out stays as it is.
    Set(Set),
    /// Delete a user. With --vhost, only remove them from that virtual host
    Delete {
        /// The user
        name: String,
    },
}

#[derive(Debug, clap::Args)]
struct Set {
    /// The user
    name: String,
    /// Ask for a new password, or read it from standard input. A new user always needs one
    #[arg(long)]
    password: bool,
    /// They administer the broker; --admin=false takes that away
    #[arg(long, value_name = "BOOL", num_args = 0..=1, require_equals = true, default_missing_value = "true")]
    admin: Option<bool>,
    /// Their roles, such as monitoring,policymaker
    #[arg(long, value_name = "TAGS", value_delimiter = ',')]
    tags: Option<Vec<String>>,
    /// A regular expression for the names that they may create and delete
    #[arg(long, value_name = "PATTERN")]
    configure: Option<String>,
    /// The same, for what they may publish to
    #[arg(long, value_name = "PATTERN")]
    write: Option<String>,
    /// The same, for what they may consume from
    #[arg(long, value_name = "PATTERN")]
    read: Option<String>,
}

register_command!(Users);

fn path(user: &str) -> String {
    format!("{LIST}/{}", encode(user))
}

fn permissions_path(user: &str) -> String {
    format!("/api/permissions/{}", encode(user))
}

impl Command for Users {
    async fn run(self) -> anyhow::Result<()> {
        let (common, api) = (&self.common, &mut self.common.api()?);
        match (self.action, api.vhost().map(str::to_owned)) {
            (None, vhost) => {
                let mut users = api.list(LIST).await?;
                if let Some(vhost) = vhost {
                    users.retain(|user| user["admin"] == true || !user["vhosts"][&vhost].is_null());
                }
                let text = describe(&users);
                common.print(&users.into(), &text)
            }
            (Some(Action::Set(set)), vhost) => {
                let user = set.apply(api, vhost.as_deref()).await?;
                common.print(&user, &describe(std::slice::from_ref(&user)))
            }
            (Some(Action::Delete { name }), None) => {
                api.delete(&path(&name)).await?;
                common.report_deleted("user", &name)
            }
            (Some(Action::Delete { name }), Some(vhost)) => {
                api.delete(&permissions_path(&name)).await?;
                let line = format!("removed user `{name}` from virtual host `{vhost}`");
                common.report(&json!({ "removed": name, "vhost": vhost }), &line)
            }
        }
    }
}

/// A table with a row for each virtual host of each user.
fn describe(users: &[Value]) -> String {
    let mut rows = Vec::new();
    for user in users {
        let row = json!({ "name": user["name"], "admin": user["admin"], "tags": user["tags"] });
        let vhosts = user["vhosts"].as_object().filter(|all| !all.is_empty());
        let Some(vhosts) = vhosts else {
            rows.push(row);
            continue;
        };
        for (vhost, permissions) in vhosts {
            let mut row = row.clone();
            merge(&mut row, permissions.clone());
            row["vhost"] = vhost.as_str().into();
            rows.push(row);
        }
    }
    table(&COLUMNS, &rows)
}

impl Set {
    /// Returns the user as they are afterwards.
    async fn apply(&self, api: &mut Api, vhost: Option<&str>) -> anyhow::Result<Value> {
        let patterns =
            json!({ "configure": self.configure, "write": self.write, "read": self.read });
        let patterns = Some(given(patterns)).filter(|given| *given != json!({}));
        ensure!(
            vhost.is_some() || patterns.is_none(),
            "permissions belong to a virtual host; add --vhost NAME, or --vhost /"
        );
        let users = api.list(LIST).await?;
        let is_admin =
            self.admin == Some(true) || self.tags.iter().flatten().any(|tag| tag == ADMINISTRATOR);
        ensure!(
            !users.is_empty() || is_admin,
            "from the first user on every client must log in, so make the first one with --admin"
        );
        let old = users.iter().find(|user| user["name"] == *self.name);

        let mut body = given(json!({ "admin": self.admin, "tags": self.tags }));
        if let (Some(false), None, Some(old)) = (self.admin, &self.tags, old) {
            // The tag alone would keep them an administrator.
            let tags = old["tags"].as_array().into_iter().flatten();
            body["tags"] = tags.filter(|tag| **tag != ADMINISTRATOR).cloned().collect();
        }
        if self.password || old.is_none() {
            let password = String::from_utf8(read_new_password()?).ok();
            let password = password.context("the password must be UTF-8 text")?;
            ensure!(
                !password.is_empty(),
                "the password is empty; type it, or pipe it to standard input"
            );
            body["password"] = password.into();
        }
        if let Some(vhost) = vhost {
            let held = old.and_then(|user| user["vhosts"].get(vhost)).cloned();
            let everything = || json!({ "configure": ".*", "write": ".*", "read": ".*" });
            let mut permissions = held.or(patterns.clone()).unwrap_or_else(everything);
            merge(&mut permissions, patterns.unwrap_or_default());
            if old.is_some() {
                // This goes first, since a new password may end the caller's own login.
                api.put(&permissions_path(&self.name), &permissions).await?;
            } else {
                body["vhosts"] = json!({ vhost: permissions });
            }
        }
        api.put(&path(&self.name), &body).await
    }
}
