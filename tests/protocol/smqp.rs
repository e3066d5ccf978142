//! Plain SMQP, command by command.

use crate::harness::Broker;

#[test]
fn a_message_goes_through_an_exchange_to_a_subscriber() {
    let broker = Broker::start("");
    let mut subscriber = broker.connect();
    subscriber.ok("exchange topic news").ok("queue q").ok("bind sport.#").ok("subscribe");
    broker
        .connect()
        .ok("exchange topic news")
        .ok("publish arts.film no")
        .ok("publish sport.golf a  hole ");
    subscriber.expect("a  hole ").ok("stop").answers("exit", "ok bye").expect_end();
}
