//! `postyard publish`, `subscribe` and `shell`.

mod publish;
mod relay;
mod shell;
mod stdio;
mod subscribe;
mod target;
