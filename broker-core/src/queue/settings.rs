//! A queue's settings, and their sharing among queues that differ only in name.
//!
//! A protocol that has a queue for each client declares thousands of them alike.

use std::collections::VecDeque;
use std::sync::{Arc, Weak};

use postyard_types::spec::{PolicySpec, QueueSpec};

use crate::settings::Policy;

/// How many different templates are remembered for new queues to share.
const RECENT_TEMPLATES: usize = 8;

/// A queue's settings: as they were declared, and with what a policy adds.
#[derive(PartialEq)]
pub(crate) struct Settings {
    pub(crate) declared: Arc<QueueSpec>,
    pub(crate) effective: Arc<QueueSpec>,
    pub(crate) policy: Option<Arc<PolicySpec>>,
}

/// Settings whose names are empty.
pub(crate) struct Template(Settings);

impl Template {
    pub(super) fn effective(&self) -> Arc<QueueSpec> {
        Arc::clone(&self.0.effective)
    }

    /// The settings of the queue that has this name.
    pub(super) fn for_queue(&self, name: &str) -> Settings {
        let declared = named(&self.0.declared, name);
        Settings {
            effective: match self.0.policy {
                Some(_) => named(&self.0.effective, name),
                None => Arc::clone(&declared),
            },
            declared,
            policy: self.0.policy.clone(),
        }
    }
}

fn named(spec: &QueueSpec, name: &str) -> Arc<QueueSpec> {
    let mut spec = spec.clone();
    spec.name = name.into();
    Arc::new(spec)
}

/// The templates that were made last, newest first.
#[derive(Default)]
pub(crate) struct Templates(VecDeque<Weak<Template>>);

impl Templates {
    /// Finds or makes the template for a queue and the policy that matches it.
    pub(crate) fn get(&mut self, declared: &QueueSpec, policy: Option<&Policy>) -> Arc<Template> {
        let declared = named(declared, "");
        let settings = Settings {
            effective: policy.map_or_else(
                || Arc::clone(&declared),
                |it| Arc::new(it.apply_to(&declared)),
            ),
            policy: policy.map(|it| Arc::clone(&it.spec)),
            declared,
        };
        let mut recent = self.0.iter().filter_map(Weak::upgrade);
        if let Some(template) = recent.find(|it| it.0 == settings) {
            return template;
        }
        let template = Arc::new(Template(settings));
        self.0.push_front(Arc::downgrade(&template));
        self.0.truncate(RECENT_TEMPLATES);
        template
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_queues_that_are_alike_share_a_template() {
        let (mut templates, mut bounded) = (Templates::default(), QueueSpec::new("b"));
        bounded.max_length = Some(1);
        let [a, b, c] = [&QueueSpec::new("a"), &bounded, &QueueSpec::new("c")]
            .map(|spec| templates.get(spec, None));
        assert!(Arc::ptr_eq(&a, &c));
        assert_eq!(*b.for_queue("b").declared, bounded);
        assert_eq!(*c.for_queue("c").effective, QueueSpec::new("c"));
    }
}
