//! The allocations that queued messages live in.

use std::sync::Arc;

use parking_lot::Mutex;

use crate::budget::{Budget, Reservation};

/// What a block costs beyond its bytes: two allocations and their headers.
const BLOCK_OVERHEAD_BYTES: usize = 96;

/// The buffers of a few finished blocks. Left to the allocator, they go back to the system, and
/// faulting them in again was a seventh of the cost of a fan-out.
static SPARE_BUFFERS: Mutex<Vec<Vec<u8>>> = Mutex::new(Vec::new());
const MAX_SPARE_BUFFERS: usize = 24;
const BUFFER_BYTES: usize = 120 * 1024;

/// Encoded messages, which count against the memory budget for as long as any of them is held.
pub struct Block {
    bytes: Vec<u8>,
    reservation: Reservation,
}

impl Block {
    /// Counts the bytes against `memory`.
    pub fn new(bytes: Vec<u8>, memory: &Arc<Budget>) -> Arc<Self> {
        Arc::new(Self {
            reservation: memory.reserve(bytes.capacity() + BLOCK_OVERHEAD_BYTES),
            bytes,
        })
    }

    /// The budget that it counts against.
    #[inline]
    pub fn budget(&self) -> &Arc<Budget> {
        self.reservation.budget()
    }

    /// The encoded messages.
    #[inline]
    pub fn bytes(&self) -> &[u8] {
        &self.bytes
    }

    /// Appends encoded messages, unless the block would have to grow and already has `enough` bytes.
    pub fn try_extend(&mut self, more: &[u8], enough: usize) -> bool {
        let is_full = self.bytes.capacity() - self.bytes.len() < more.len();
        if is_full && self.bytes.capacity() >= enough {
            return false;
        }
        self.bytes.extend_from_slice(more);
        self.reservation
            .set(self.bytes.capacity() + BLOCK_OVERHEAD_BYTES);
        true
    }

    /// An empty buffer to fill for a block, with room for at least this much.
    pub fn buffer(bytes: usize) -> Vec<u8> {
        let spare = if bytes <= BUFFER_BYTES {
            SPARE_BUFFERS.lock().pop()
        } else {
            None
        };
        spare.unwrap_or_else(|| Vec::with_capacity(bytes.max(BUFFER_BYTES)))
    }
}

impl std::fmt::Debug for Block {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Block")
            .field("length", &self.bytes.len())
            .finish_non_exhaustive()
    }
}

impl Drop for Block {
    fn drop(&mut self) {
        if self.bytes.capacity() == BUFFER_BYTES
            && let mut spares = SPARE_BUFFERS.lock()
            && spares.len() < MAX_SPARE_BUFFERS
        {
            self.bytes.clear();
            spares.push(std::mem::take(&mut self.bytes));
        }
    }
}
