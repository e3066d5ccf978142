//! Builds the host and its virtual hosts at a start, from the store and the configuration.

use std::sync::Arc;

use postyard_store::{Catalog, Store};
use postyard_types::spec::{DEFAULT_VHOST, TaskSpec, VhostSpec};

use super::{clean_stop, restore};
use crate::broker::SETTINGS_KEY;
use crate::broker::tasks::Tasks;
use crate::config::Config;
use crate::error::OpenError;
use crate::host::Host;
use crate::host::access::Users;
use crate::host::journal::Journal;
use crate::host::scope::records;
use crate::vhost::Vhost;
use crate::vhost::topology::conflicts::{StartOptions, build_vhost};

pub(super) struct Recovered {
    pub(super) host: Arc<Host>,
    /// `/` is the first.
    pub(super) vhosts: Vec<Arc<Vhost>>,
    pub(super) stored_tasks: Vec<TaskSpec>,
}

pub(super) fn recover(
    config: &Config,
    store: Arc<Store>,
    journal: Arc<dyn Journal>,
    is_replicated: bool,
) -> Result<Recovered, OpenError> {
    let (catalog, data_dir) = (store.catalog(Catalog::clone), config.data_path());
    let users = Users::new(&config.users)?.with_stored(&Users::read_stored(&catalog.root));

    let host = Host::new(
        store,
        journal,
        &data_dir,
        config.limits.clone(),
        users,
        config.standard_exchanges(),
    );
    let host = Arc::new(host?);

    let (mut stored, mut wanted) = (catalog.clone().by_vhost(), config.all_vhosts());
    wanted.retain(|spec| {
        let allowed = if stored.contains_key(&spec.name) {
            Ok(())
        } else {
            host.check_upgraded()
        };
        allowed
            .inspect_err(|error| {
                tracing::error!(
                    vhost = spec.name,
                    "going on without a virtual host: {error}"
                )
            })
            .is_ok()
    });
    let unlisted = stored
        .keys()
        .filter(|name| *name != DEFAULT_VHOST && !config.lists_vhost(name));
    wanted.extend(unlisted.map(VhostSpec::new));

    let options = StartOptions {
        accept_loss: config.accept_loss,
        is_replicated,
    };
    let (mut vhosts, mut stored_tasks) = (Vec::new(), Vec::new());
    for spec in wanted {
        let own = stored.remove(&spec.name).unwrap_or_default();
        let vhost = build_vhost(&host, &own, &spec, options)?;
        let mut topology = vhost.topology.write();
        topology.is_listed = config.lists_vhost(&spec.name);
        let settings = records(&own.namespace, SETTINGS_KEY)
            .pop()
            .filter(|_| !topology.is_listed);
        topology.settings = Arc::new(settings.unwrap_or_else(|| spec.settings()));
        if topology.is_listed {
            vhost.store_settings(&topology.settings, true);
        }
        drop(topology);
        stored_tasks.extend(Tasks::stored(&own.namespace));
        vhosts.push((vhost, own));
    }
    let queues = Vec::from_iter(vhosts.iter().flat_map(|(vhost, _)| vhost.all_queues()));
    restore::restore(&host, &vhosts, &catalog, &queues)?;
    clean_stop::consume(&data_dir, &catalog, &queues)?;
    Ok(Recovered {
        host,
        vhosts: vhosts.into_iter().map(|(vhost, _)| vhost).collect(),
        stored_tasks,
    })
}
