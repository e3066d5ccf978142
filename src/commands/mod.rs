//! The commands that belong to no plugin.

mod check;
mod completions;
mod hash_password;
mod man;
mod plugins;
mod repair;
mod restore;
mod serve;
