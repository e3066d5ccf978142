//! The commands that belong to no plugin.

mod check;
mod completions;
mod hash_password;
mod plugins;
mod repair;
mod serve;
