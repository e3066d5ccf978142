//! The arguments of `basic.consume`.

use std::time::{Duration, SystemTime, UNIX_EPOCH};

use broker_core::consumer::Start;
use broker_core::spec::QueueSpec;

use super::arguments::{self, Argument};
use crate::fault::Fault;
use crate::wire::{Field, FieldTable};

/// Where in a stream to start. No other argument has an effect here.
pub(crate) fn start(queue: &QueueSpec, table: FieldTable<'_>) -> Result<Option<Start>, Fault> {
    let mut start = queue.is_stream().then_some(Start::Next);
    for argument in arguments::given(table) {
        match (argument.name, argument.field) {
            (b"x-stream-offset", _) => start = Some(offset(argument)?),
            // These ask for what happens anyway.
            (b"x-priority", Field::Int(0)) | (b"x-cancel-on-ha-failover", Field::Bool(false)) => {}
            _ => return Err(argument.unsupported()),
        }
    }
    Ok(start)
}

fn offset(argument: Argument<'_>) -> Result<Start, Fault> {
    let time = match argument.field {
        Field::Bytes(b"first") => return Ok(Start::Offset(0)),
        Field::Bytes(b"last") => return Ok(Start::Last),
        Field::Bytes(b"next") => return Ok(Start::Next),
        Field::Bytes(_) => SystemTime::now().checked_sub(argument.age()?),
        Field::Time(seconds) => UNIX_EPOCH.checked_add(Duration::from_secs(seconds)),
        _ => return argument.number().map(Start::Offset),
    };
    time.map(Start::Time).ok_or_else(|| argument.invalid("the time is out of range"))
}
