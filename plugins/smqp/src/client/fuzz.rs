//! The client's part of the `lines` fuzz target.

use broker_core::fuzz::in_pieces;
use broker_core::net::client::{ClientError, Dialogue};

use super::{Delivery, Location, Start, Subscription};

/// What a broker says means the same however it is split, each delivery is one that it sent, and
/// its errors stay on one line. A location and a start are written as they are read.
pub(crate) fn replies(bytes: &[u8]) {
    let whole = read([bytes].into_iter());
    assert_eq!(read(in_pieces(bytes)), whole);
    for Delivery { key, body, .. } in whole.iter().flatten() {
        let ending = [key, &b"\n"[..], body, b"\n"].concat();
        assert!(memchr::memmem::find(bytes, &ending).is_some());
    }

    let Ok(text) = str::from_utf8(bytes) else { return };
    if let Ok(location) = text.parse::<Location>() {
        assert_eq!(location.to_string(), text);
    }
    if let Ok(start) = text.parse::<Start>() {
        assert_eq!(start.to_string().parse().ok(), Some(start));
    }
}

fn read<'a>(pieces: impl Iterator<Item = &'a [u8]>) -> Vec<Result<Delivery, String>> {
    let (mut subscription, mut found) = (Subscription::over(Dialogue::unconnected()), Vec::new());
    for piece in pieces {
        subscription.dialogue.receive(piece);
        while let Some(event) = subscription.try_next().transpose() {
            let is_fatal = !matches!(event, Ok(_) | Err(ClientError::Refused { .. }));
            let event = event.map_err(|error| error.to_string());
            assert!(!event.as_ref().is_err_and(|text| text.contains(char::is_control)));
            found.push(event);
            if is_fatal {
                return found;
            }
        }
    }
    found
}
