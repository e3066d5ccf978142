//! The server, line by line.

use postyard_dns::NameServer;
use tokio::io::{AsyncReadExt, AsyncWriteExt};

use crate::harness::{Server, soon};

#[tokio::test]
async fn names_are_shared_replaced_and_removed() {
    let server = Server::start().await;
    let (mut first, mut second) = (server.connect().await, server.connect().await);
    first.check("resolve a.at", "error domain not found").await;
    first.check("register a.at 127.0.0.1:1", "ok").await;
    drop(first);
    second.check("resolve a.at", "127.0.0.1:1").await;
    second.check("resolve A.at", "error domain not found").await;
    for address in ["[::1]:65535", "Broker-0.example:20000"] {
        second.check(&format!("register a.at {address}"), "ok").await;
        second.check("resolve a.at", address).await;
    }
    second.check("unregister a.at", "ok").await;
    second.check("unregister a.at", "ok").await;
    second.check("resolve a.at", "error domain not found").await;
}

#[tokio::test]
async fn a_wrong_command_gets_its_usage() {
    let mut peer = Server::start().await.connect().await;
    for (command, form) in [
        ("lookup a", "<command> <args>"),
        ("register a", "register <name> <ip:port>"),
        ("register a h:1 b", "register <name> <ip:port>"),
        ("unregister", "unregister <name>"),
        ("resolve", "resolve <name>"),
        ("resolve a b", "resolve <name>"),
        ("exit now", "exit"),
    ] {
        peer.check(command, &format!("error usage: {form}")).await;
    }
}

#[tokio::test]
async fn a_bad_address_leaves_the_entry_alone() {
    let mut peer = Server::start().await.connect().await;
    peer.check("register a h:1", "ok").await;
    let padded = format!("h:{}1", "0".repeat(1000));
    for address in ["h", "h:", ":1", "h:0", "h:65536", "h:+1", "h:x", "::1:1", "[x]:1", &padded] {
        peer.send(format!("register a {address}\n")).await;
        assert!(peer.line().await.starts_with("error invalid "), "{address}");
    }
    peer.check("resolve a", "h:1").await;
}

#[tokio::test]
async fn typing_through_telnet_works_a_byte_at_a_time() {
    let mut peer = Server::start().await.connect().await;
    let typed =
        b"\xFF\xFD\x03\xEF\xBB\xBF  ReGiStEr \t caf\xE9  h:1 \r\n\r\n \t\nRESOLVE caf\xE9\r\n";
    for byte in typed {
        peer.send([*byte]).await;
        tokio::task::yield_now().await;
    }
    peer.expect("ok").await;
    peer.expect("h:1").await;
}

#[tokio::test]
async fn long_names_long_lines_and_rubbish_get_an_error_each() {
    let mut peer = Server::start().await.connect().await;
    let name = "n".repeat(255);
    peer.check(&format!("register {name} h:1"), "ok").await;
    peer.check(&format!("register {name}n h:1"), "error name too long: the limit is 255 bytes")
        .await;
    peer.check(&"x".repeat(1 << 20), "error line too long: the limit is 4096 bytes").await;
    peer.send(b"\x00\x80\xFE\x1B\n").await;
    peer.expect("error usage: <command> <args>").await;
    peer.check(&format!("resolve {name}"), "h:1").await;
}

#[tokio::test]
async fn a_full_server_refuses_only_new_names() {
    let mut peer = Server::start().await.connect().await;
    let commands: String = (0..100_000).map(|n| format!("register {n} h:1\n")).collect();
    let mut replies = vec![0; 100_000 * "ok\n".len()];
    let (mut reader, mut writer) = peer.0.get_mut().split();
    let pipelined = async {
        tokio::try_join!(writer.write_all(commands.as_bytes()), reader.read_exact(&mut replies))
    };
    soon(pipelined).await.unwrap();
    assert!(replies.chunks(3).all(|reply| reply == b"ok\n"));

    let full = "error too many names: the limit is 100000; unregister one first";
    peer.check("register new h:1", full).await;
    peer.check("register 7 h:2", "ok").await;
    peer.check("unregister 8", "ok").await;
    peer.check("register new h:1", "ok").await;
}

#[tokio::test]
async fn exit_ends_cleanly_even_if_the_client_writes_on() {
    let server = Server::start().await;
    let mut peer = server.connect().await;
    peer.check("exit\nregister a h:1", "ok bye").await;
    peer.send("register a h:1\n").await;
    assert_eq!(peer.line().await, "");
    server.connect().await.check("resolve a", "error domain not found").await;
}

#[tokio::test]
async fn idle_clients_do_not_hold_up_a_stop() {
    let server = Server::start().await;
    let mut idle = server.connect().await;
    server.stop().await;
    assert_eq!(idle.line().await, "");
}

#[tokio::test]
async fn a_taken_port_is_explained() {
    let server = Server::start().await;
    let error = NameServer::bind(&server.address).await.unwrap_err();
    assert!(error.to_string().contains("already in use"), "{error}");
}
