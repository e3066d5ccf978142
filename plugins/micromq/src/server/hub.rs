//! What clients have in common.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, AtomicUsize};

use broker_core::{Broker, BrokerError};
use foldhash::HashMap;
use parking_lot::Mutex;

use super::keys::Keys;
use super::options::Options;
use super::system::Reporter;
use super::topics::Topics;

/// One listener.
pub(super) struct Site {
    pub(super) broker: Broker,
    pub(super) options: Options,
    pub(super) hub: Arc<Hub>,
    pub(super) reporter: Reporter,
    /// Held so that the broker's other listeners find it.
    _hubs: Arc<Hubs>,
}

/// By exchange.
type Hubs = Mutex<HashMap<String, Arc<Hub>>>;

/// All listeners of one exchange, so that a client may come back by any of them.
pub(super) struct Hub {
    pub(super) topics: Topics,
    pub(super) keys: Keys,
    pub(super) clients: AtomicUsize,
    /// Messages from clients.
    pub(super) received: AtomicU64,
    /// Messages to clients.
    pub(super) sent: AtomicU64,
}

impl Site {
    pub(super) fn open(broker: Broker, options: Options) -> Result<Self, BrokerError> {
        options.declare_exchange(&broker)?;
        let hubs = broker.plugin_state(Hubs::default);
        let load = || Arc::new(Hub::load(&broker, &options));
        let hub = Arc::clone(hubs.lock().entry(options.exchange.clone()).or_insert_with(load));
        let reporter = Reporter::new(options.system_topic_period);
        Ok(Self { broker, options, hub, reporter, _hubs: hubs })
    }
}

impl Hub {
    fn load(broker: &Broker, options: &Options) -> Self {
        let topics = Topics::default();
        Self {
            keys: Keys::load(broker, options, &topics),
            topics,
            clients: AtomicUsize::new(0),
            received: AtomicU64::new(0),
            sent: AtomicU64::new(0),
        }
    }
}
