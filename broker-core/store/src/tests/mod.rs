//! The store on a simulated disk, checked against a model.
//!
//! `POSTYARD_SEED_FACTOR=20` runs twenty times as many histories, and `POSTYARD_SEED=7` just one.

mod backups;
mod compaction;
mod crashes;
mod damage;
mod deferred;
mod directory;
mod forgery;
mod harm;
mod log_file;
mod model;
mod observe;
mod padding;
mod snapshots;
mod space;
mod streams;
mod workload;
mod world;
