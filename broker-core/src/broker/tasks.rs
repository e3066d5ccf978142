//! Starts, stores and stops [tasks](super::task).

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::sync::Arc;

use parking_lot::Mutex;
use postyard_net::{Networks, Shutdown};
use postyard_store::Namespace;
use postyard_types::spec::TaskSpec;
use postyard_types::table::{OptionError, Table};
use tokio::task::JoinHandle;
use tokio_util::task::TaskTracker;
use tracing::Instrument;

use super::Broker;
use super::administration::Plan;
use super::task::{Task, TaskContext, TaskInfo, TaskState};
use crate::error::BrokerError;
use crate::host::access::Role;
use crate::host::scope::records;

const MAX_TASKS: usize = 1000;
const TASK_KEY: &str = "task/";

/// A task's virtual host, type and name.
type TaskId = (String, String, String);

fn id(spec: &TaskSpec) -> TaskId {
    (spec.vhost.clone(), spec.kind.clone(), spec.name.clone())
}

pub(crate) struct Tasks {
    folder: PathBuf,
    networks: Networks,
    running: Mutex<BTreeMap<TaskId, Running>>,
    tracker: TaskTracker,
}

struct Running {
    spec: TaskSpec,
    is_listed: bool,
    task: Arc<dyn Task>,
    shutdown: Shutdown,
    end: JoinHandle<()>,
}

/// A task that is to start, or with no `task` to stop.
pub(crate) struct TaskChange {
    spec: TaskSpec,
    is_listed: bool,
    task: Option<Box<dyn Task>>,
}

impl TaskChange {
    pub(super) fn is_stored(&self) -> bool {
        !self.is_listed
    }
}

impl Tasks {
    pub(crate) fn new(folder: PathBuf, networks: Networks) -> Self {
        Self {
            folder,
            networks,
            running: Mutex::default(),
            tracker: TaskTracker::new(),
        }
    }

    pub(crate) fn stored(namespace: &Namespace) -> Vec<TaskSpec> {
        records(namespace, TASK_KEY)
    }

    /// Tells all of them to stop. None starts after that.
    pub(crate) fn stop(&self) {
        let running = self.running.lock();
        self.tracker.close();
        for task in running.values() {
            task.shutdown.begin();
        }
    }

    pub(crate) async fn stopped(&self) {
        self.tracker.wait().await;
    }

    pub(super) fn stop_in(&self, vhost: &str) {
        for (_, task) in self.running.lock().extract_if(.., |id, _| id.0 == vhost) {
            task.shutdown.begin();
        }
    }

    pub(super) fn list(&self, is_wanted: impl Fn(&TaskSpec) -> bool) -> Vec<TaskInfo> {
        let info = |running: &Running| {
            let mut spec = running.spec.clone();
            spec.options = running.task.options();
            TaskInfo {
                spec,
                is_listed: running.is_listed,
                status: running.task.status(),
            }
        };
        self.running
            .lock()
            .values()
            .filter(|it| is_wanted(&it.spec))
            .map(info)
            .collect()
    }

    fn configure(&self, spec: &TaskSpec, is_listed: bool) -> Result<Box<dyn Task>, OptionError> {
        let networks = (!is_listed).then_some(&self.networks);
        TaskContext {
            folder: &self.folder,
            networks,
        }
        .configure(spec)
    }
}

impl Broker {
    /// The tasks of one type in this handle's virtual host, in order of name. It takes the
    /// `policymaker` or the `monitoring` role.
    pub fn tasks(&self, kind: &str) -> Result<Vec<TaskInfo>, BrokerError> {
        self.check_role(Role::Policymaker)
            .or_else(|_| self.check_role(Role::Monitoring))?;
        self.check_vhost_visible()?;
        Ok(self
            .instance
            .tasks
            .list(|spec| spec.kind == kind && spec.vhost == self.vhost()))
    }

    /// Stores and starts a task in this handle's virtual host, in place of any of that name. Returns
    /// whether it is new. Only an administrator may call it.
    pub async fn put_task(
        &self,
        kind: &str,
        name: &str,
        options: &Table,
    ) -> Result<bool, BrokerError> {
        self.check_admin()?;
        let mut spec = self.task_spec(kind, name);
        spec.options = options.clone();
        self.administer(move |broker| {
            let mut plan = broker.plan();
            let is_new = plan.put_task(&spec)?;
            plan.apply().map(|()| is_new)
        })
        .await
    }

    /// Stops and deletes a task, and returns whether there was one. Only an administrator may call it.
    pub async fn delete_task(&self, kind: &str, name: &str) -> Result<bool, BrokerError> {
        self.check_admin()?;
        let spec = self.task_spec(kind, name);
        self.administer(move |broker| broker.remove_task(spec))
            .await
    }

    /// Starts the stored tasks that the file has not replaced with its own.
    pub(crate) fn resume_tasks(&self, stored: Vec<TaskSpec>) {
        for spec in stored {
            if !self.instance.tasks.running.lock().contains_key(&id(&spec)) {
                match self.instance.tasks.configure(&spec, false) {
                    Ok(task) => self.start_task(spec, false, task),
                    Err(error) => tracing::error!(
                        spec.vhost,
                        spec.kind,
                        spec.name,
                        "a stored task cannot start: {error}"
                    ),
                }
            }
        }
    }

    fn is_task_stored(&self, spec: &TaskSpec) -> bool {
        let vhost = self.instance.vhost(&spec.vhost);
        vhost.is_some_and(|it| {
            it.scope
                .has_record(&self.instance.host.store, &record_key(spec))
        })
    }

    fn task_spec(&self, kind: &str, name: &str) -> TaskSpec {
        let mut spec = TaskSpec::new(kind, name);
        spec.vhost = self.vhost().into();
        spec
    }

    fn remove_task(&self, spec: TaskSpec) -> Result<bool, BrokerError> {
        let is_listed = self
            .instance
            .tasks
            .running
            .lock()
            .get(&id(&spec))
            .map(|it| it.is_listed);
        if is_listed == Some(true) {
            return Err(BrokerError::listed("task", &spec.name));
        }
        // One that could not start is stored too.
        let exists = is_listed.is_some() || self.is_task_stored(&spec);
        let mut plan = self.plan();
        plan.tasks.extend(exists.then_some(TaskChange {
            spec,
            is_listed: false,
            task: None,
        }));
        plan.apply().map(|()| exists)
    }

    pub(super) fn apply_task_change(
        &self,
        TaskChange {
            spec,
            is_listed,
            task,
        }: TaskChange,
    ) {
        // A task of the file takes the place of a stored one of its name.
        let is_recorded = !is_listed || self.is_task_stored(&spec);
        if let Some(vhost) = self.instance.vhost(&spec.vhost).filter(|_| is_recorded) {
            vhost.scope.put_record(
                &mut self.instance.host.committer.lock(),
                &record_key(&spec),
                (task.is_some() && !is_listed).then_some(&spec),
            );
        }
        if let Some(task) = task {
            self.start_task(spec, is_listed, task);
        } else if let Some(running) = self.instance.tasks.running.lock().remove(&id(&spec)) {
            running.shutdown.begin();
        }
    }

    fn start_task(&self, spec: TaskSpec, is_listed: bool, task: Box<dyn Task>) {
        let (tasks, host) = (&self.instance.tasks, &self.instance.host);
        let mut running = tasks.running.lock();
        let Some(vhost) = self
            .instance
            .vhost(&spec.vhost)
            .filter(|_| !tasks.tracker.is_closed())
        else {
            return;
        };
        let broker = Self::internal(Arc::clone(&self.instance)).with_vhost(vhost);
        let (task, shutdown) = (
            Arc::<dyn Task>::from(task),
            Shutdown::new(host.limits.shutdown_grace),
        );
        let replaced = running.remove(&id(&spec));
        let work = {
            let (spec, task, shutdown) = (spec.clone(), Arc::clone(&task), shutdown.clone());
            async move {
                if let Some(replaced) = replaced {
                    replaced.shutdown.begin();
                    let _ = replaced.end.await;
                }
                tokio::select! {
                    () = task.run(broker.clone(), shutdown.clone()) => {}
                    () = shutdown.overdue() => {}
                }
                if !is_listed && task.status().state == TaskState::Finished {
                    // A task that has been replaced meanwhile must not delete its successor.
                    let remove = move |broker: &Self| {
                        Ok::<_, BrokerError>(!shutdown.has_begun() && broker.remove_task(spec)?)
                    };
                    let _ = broker.administer(remove).await;
                }
            }
        };
        let span = tracing::info_span!(
            "task",
            vhost = spec.vhost,
            kind = spec.kind,
            name = spec.name
        );
        let end = tasks.tracker.spawn_on(work.instrument(span), &host.runtime);
        running.insert(
            id(&spec),
            Running {
                spec,
                is_listed,
                task,
                shutdown,
                end,
            },
        );
    }
}

fn record_key(spec: &TaskSpec) -> String {
    format!("{TASK_KEY}{}/{}", spec.kind, spec.name)
}

impl Plan<'_> {
    /// Returns whether the task is new.
    pub(super) fn put_task(&mut self, spec: &TaskSpec) -> Result<bool, BrokerError> {
        self.check_vhost(&spec.vhost)?;
        let tasks = &self.broker.instance.tasks;
        let running = tasks.running.lock();
        let current = running.get(&id(spec));
        match current {
            Some(it) if it.spec == *spec => return Ok(false),
            Some(it) if it.is_listed => return Err(BrokerError::listed("task", &spec.name)),
            Some(_) => {}
            None => BrokerError::check_limit(
                "the number of tasks",
                running.len() + self.tasks.len() + 1,
                MAX_TASKS,
            )?,
        }
        let task = Some(tasks.configure(spec, false)?);
        self.tasks.push(TaskChange {
            spec: spec.clone(),
            is_listed: false,
            task,
        });
        Ok(current.is_none())
    }

    /// Replaces the tasks of the file. Those that have not changed go on running.
    pub(crate) fn set_listed_tasks(&mut self, specs: &[TaskSpec]) -> Result<(), OptionError> {
        let tasks = &self.broker.instance.tasks;
        let running = tasks.running.lock();
        let unlisted = running
            .values()
            .filter(|it| it.is_listed && !specs.iter().any(|spec| id(spec) == id(&it.spec)));
        self.tasks.extend(unlisted.map(|it| TaskChange {
            spec: it.spec.clone(),
            is_listed: true,
            task: None,
        }));
        for spec in specs {
            if !running
                .get(&id(spec))
                .is_some_and(|it| it.is_listed && it.spec == *spec)
            {
                let task = Some(tasks.configure(spec, true)?);
                self.tasks.push(TaskChange {
                    spec: spec.clone(),
                    is_listed: true,
                    task,
                });
            }
        }
        Ok(())
    }
}
