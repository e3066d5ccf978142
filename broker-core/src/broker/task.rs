//! Tasks: work that a plugin does in the background, such as moving messages to another broker.
//!
//! A [`TaskType`] has a top-level key in the configuration file. Under it stands a list of tasks, each
//! with a `name` and perhaps a `vhost`, or one mapping for a single task. An administrator can also
//! [make one](crate::Broker::put_task) at run time, which is stored. In a cluster the leader runs them.

use std::path::Path;

use async_trait::async_trait;
use postyard_net::{Networks, Shutdown};
use postyard_types::spec::TaskSpec;
use postyard_types::table::{OptionError, OptionErrorExt, Table};

use super::Broker;
use crate::registry::{self, DuplicatePlugin, Entry};
use crate::settings::{Footprint, check_name};

const MAX_OPTION_BYTES: usize = 64 << 10;

/// A kind of task. There is one static value for each.
pub trait TaskType: Sync {
    /// Its top-level key in the configuration file.
    fn name(&self) -> &'static str;

    /// One line on what it does, for `postyard plugins`.
    fn summary(&self) -> &'static str {
        ""
    }

    /// Whether only the configuration file may have tasks of this type. They are then settings of
    /// the process, which the management API and exported definitions leave out.
    fn is_file_only(&self) -> bool {
        false
    }

    /// Reads one task's options, other than `name` and `vhost`. It must change nothing.
    fn configure(
        &self,
        options: &Table,
        context: &TaskContext<'_>,
    ) -> Result<Box<dyn Task>, OptionError>;
}

/// What a task's options are read against.
#[derive(Debug)]
pub struct TaskContext<'a> {
    pub(crate) folder: &'a Path,
    pub(crate) networks: Option<&'a Networks>,
}

impl TaskContext<'_> {
    /// What relative paths are relative to.
    pub fn folder(&self) -> &Path {
        self.folder
    }

    /// The only networks that a task which was made at run time may dial. Such a task must not read
    /// files either. It is `None` for the file's own tasks.
    pub fn networks(&self) -> Option<&Networks> {
        self.networks
    }

    pub(crate) fn configure(&self, spec: &TaskSpec) -> Result<Box<dyn Task>, OptionError> {
        check_name("name", &spec.name)?;
        if spec.options.size() > MAX_OPTION_BYTES {
            return Err(OptionError::here("too large: the limit is 64 KiB"));
        }
        let known = registered().map_err(OptionError::here)?;
        let unknown = || {
            OptionError::unknown(
                "kind",
                "task type",
                &spec.kind,
                known.iter().map(|it| it.name()),
            )
        };
        let kind = known
            .iter()
            .find(|it| it.name() == spec.kind)
            .ok_or_else(unknown)?;
        // Only a task that is set at run time is limited to certain networks.
        let is_from_file = self.networks.is_none();
        OptionError::unless(
            is_from_file || !kind.is_file_only(),
            "kind",
            format_args!("`{}` can be set only in the configuration file", spec.kind),
        )?;
        kind.configure(&spec.options, self)
            .map_err(|error| error.also_expecting(&["name", "vhost"]))
    }
}

/// One configured task.
#[async_trait]
pub trait Task: Send + Sync {
    /// Works until shutdown begins, and is dropped if it outlasts the grace period. The handle is in the
    /// task's virtual host, and may do everything. A stored task that returns
    /// [finished](TaskState::Finished) is deleted.
    async fn run(&self, broker: Broker, shutdown: Shutdown);

    /// Its options as they may be shown: without any secret.
    fn options(&self) -> Table;

    /// How it is doing.
    fn status(&self) -> TaskStatus;
}

/// A task at one moment.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct TaskInfo {
    /// Its settings, without any secret.
    pub spec: TaskSpec,
    /// Whether the configuration file lists it.
    pub is_listed: bool,
    /// How it is doing.
    pub status: TaskStatus,
}

/// How a task is doing.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct TaskStatus {
    /// Its state.
    pub state: TaskState,
    /// Why it is retrying.
    pub error: Option<String>,
    /// How many messages it has handled since it started.
    pub messages: u64,
}

/// A task's state.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum TaskState {
    /// It has neither worked nor failed yet.
    #[default]
    Starting,
    /// It works.
    Running,
    /// It has failed, and will try again.
    Retrying,
    /// It has done all that it was to do.
    Finished,
}

impl TaskState {
    /// Its name, in lower case.
    pub fn name(self) -> &'static str {
        match self {
            Self::Starting => "starting",
            Self::Running => "running",
            Self::Retrying => "retrying",
            Self::Finished => "finished",
        }
    }
}

/// Whether a task's type is [for the file only](TaskType::is_file_only).
pub(super) fn is_file_only(spec: &TaskSpec) -> bool {
    inventory::iter::<Registration>()
        .any(|it| it.task_type.name() == spec.kind && it.task_type.is_file_only())
}

/// What the registration macro submits.
#[doc(hidden)]
pub struct Registration {
    pub task_type: &'static dyn TaskType,
    pub module: &'static str,
}

inventory::collect!(Registration);

/// Adds a [`TaskType`](crate::task::TaskType) value to every binary that links this crate.
#[macro_export]
macro_rules! register_task_type {
    ($task_type:expr) => {
        $crate::inventory::submit! {
            $crate::task::Registration { task_type: &$task_type, module: ::core::module_path!() }
        }
    };
}

/// Every task type that is linked into this binary, sorted by name. It fails if two have one name.
pub fn registered() -> Result<Vec<&'static dyn TaskType>, DuplicatePlugin> {
    let entries = inventory::iter::<Registration>().map(|registration| Entry {
        name: registration.task_type.name().to_owned(),
        module: registration.module,
        plugin: registration.task_type,
    });
    registry::sorted("task type", entries)
}
