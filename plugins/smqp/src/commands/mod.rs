//! `postyard publish`, `subscribe` and `shell`.

mod publish;
mod relay;
mod shell;
mod subscribe;
mod target;
