//! The commands that belong to no plugin.

mod check;
mod plugins;
mod repair;
mod serve;
