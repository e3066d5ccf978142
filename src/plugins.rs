//! The bundled plugins. The linker drops a crate that nothing names, and its registration with it.

use postyard_amqp as _;
use postyard_boxes as _;
use postyard_bridge as _;
use postyard_cluster as _;
use postyard_datagram as _;
use postyard_deduplication_exchange as _;
use postyard_default as _;
use postyard_direct as _;
use postyard_dns as _;
use postyard_fanout as _;
use postyard_filter_exchange as _;
use postyard_hash_exchange as _;
use postyard_headers_exchange as _;
use postyard_http as _;
use postyard_last_value_exchange as _;
use postyard_micromq as _;
use postyard_mqtt as _;
use postyard_rabbitmq_api as _;
use postyard_random_exchange as _;
use postyard_recent_history_exchange as _;
use postyard_regex_exchange as _;
use postyard_round_robin_exchange as _;
use postyard_smqp as _;
use postyard_statsd as _;
use postyard_topic as _;

/// Libraries that log every step. They are silenced unless `RUST_LOG` names them.
pub(crate) const NOISY_CRATES: [&str; 1] = ["openraft"];
