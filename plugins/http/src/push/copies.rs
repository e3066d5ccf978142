//! A push needs a body of its own, and a large one is copied once for all who push it at a time.

use std::collections::HashMap;
use std::sync::{Arc, Weak};

use bytes::Bytes;
use parking_lot::Mutex;

const SHARED_FROM_BYTES: usize = 64 * 1024;

/// By the address of the original, which queues share.
#[derive(Default)]
pub(super) struct Copies(Mutex<HashMap<usize, Weak<Vec<u8>>>>);

struct Shared(Arc<Vec<u8>>);

impl AsRef<[u8]> for Shared {
    fn as_ref(&self) -> &[u8] {
        &self.0
    }
}

impl Copies {
    pub(super) fn of(&self, body: &[u8]) -> Bytes {
        if body.len() < SHARED_FROM_BYTES {
            return Bytes::copy_from_slice(body);
        }
        let address = body.as_ptr().addr();
        let known = self.0.lock().get(&address).and_then(Weak::upgrade);
        // Another message may have come to that address since.
        let copy = known.filter(|copy| **copy == body).unwrap_or_else(|| {
            let copy = Arc::new(body.to_vec());
            let mut copies = self.0.lock();
            copies.retain(|_, copy| copy.strong_count() > 0);
            copies.insert(address, Arc::downgrade(&copy));
            copy
        });
        Bytes::from_owner(Shared(copy))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_copy_is_shared_only_while_the_original_is_the_same() {
        let (copies, mut body) = (Copies::default(), vec![0; SHARED_FROM_BYTES]);
        let first = copies.of(&body);
        assert_eq!(copies.of(&body).as_ptr(), first.as_ptr());
        body[9] = 1;
        assert_eq!(copies.of(&body), body);
    }
}
