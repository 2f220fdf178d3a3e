# SPDX-License-Identifier: GPL-3.0-or-later
"""State Link, on loopback sockets that the tests open."""

import hashlib
import os
import random
import socket
import struct
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager, suppress

import pmt
import pytest
from flowgraphs import SETTINGS, WINDOW, air_ports, wait_until
from gnuradio import blocks, dpasync, gr
from gnuradio.dpasync.array_file import parse_array
from gnuradio.dpasync.array_file.network import read_key
from isolation import namespace_command

KEY = bytes(range(32))
# An address of this process's own, so that tests that run side by side cannot share a port.
LOOPBACK = f"127.77.{os.getpid() // 254 % 256}.{os.getpid() % 254 + 1}"
HEADER = struct.Struct("<4sBBHQQQ")


@contextmanager
def bound_socket():
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as opened:
        opened.bind((LOOPBACK, 0))
        yield opened


def port_of(opened):
    return opened.getsockname()[1]


def free_ports(count):
    with ExitStack() as stack:
        return [port_of(stack.enter_context(bound_socket())) for _ in range(count)]


@pytest.fixture
def array_at(tmp_path):
    def make(a, b, key=KEY, settings=SETTINGS):
        name = f"{key.hex()[:8]}.key"
        (tmp_path / name).write_text(key.hex() + "\n")
        text = f"""{settings}network: {{key_file: {name}}}
nodes:
  a: {{pilot: -452k, address: "{LOOPBACK}:{a}"}}
  b: {{pilot: 604k, address: "{LOOPBACK}:{b}"}}
"""
        return parse_array(text, str(tmp_path / "array.yml"))

    return make


@pytest.fixture(scope="module")
def states():
    """The PDUs of each node's first rounds."""
    array = parse_array(SETTINGS + "nodes: {a: {}, b: {}}")
    top, stores = gr.top_block(), {}
    for node, source in zip(array.nodes, air_ports(array, 0.05), strict=True):
        block, stores[node.name] = dpasync.array_node(array, node.name), blocks.message_debug()
        top.connect(source, block, blocks.null_sink(8))
        top.msg_connect(block, "state_out", stores[node.name], "store")
    top.run()
    return {
        name: [store.get_message(i) for i in range(store.num_messages())]
        for name, store in stores.items()
    }


def bytes_of(pdu):
    return bytes(pmt.u8vector_elements(pmt.cdr(pdu)))


@contextmanager
def running(top):
    top.start()
    try:
        yield
    finally:
        top.stop()
        top.wait()


class Host:
    """A running State Link, and what it has received."""

    def __init__(self, stack, array, node):
        self.link, self.store = dpasync.state_link(array, node), blocks.message_debug()
        top = gr.top_block()
        top.msg_connect(self.link, "received", self.store, "store")
        stack.enter_context(running(top))

    def send(self, pdu):
        self.link._post(pmt.intern("send"), pdu)

    def send_until(self, pdu, condition):
        wait_until(lambda: self.send(pdu) or condition())

    def received(self):
        return [bytes_of(self.store.get_message(i)) for i in range(self.store.num_messages())]


@pytest.fixture
def stack():
    with ExitStack() as stack:
        yield stack


def seal(kind, sender, fingerprint, counter, body, session=77):
    data = HEADER.pack(b"DPAE", 1, kind, sender, fingerprint, session, counter) + body
    return data + hashlib.blake2b(data, digest_size=16, key=KEY).digest()


def test_a_peer_written_from_the_manual_is_understood(stack, array_at, states):
    peer = stack.enter_context(bound_socket())
    peer.settimeout(60)
    (port,) = free_ports(1)
    a = Host(stack, array_at(port, port_of(peer)), "a")
    a.send(states["a"][0])
    first = peer.recv(2000)
    *_, fingerprint, session, _ = HEADER.unpack_from(first)
    assert first == seal(1, 0, fingerprint, 1, bytes_of(states["a"][0]), session)

    def send(kind, counter, body):
        peer.sendto(seal(kind, 1, fingerprint, counter, body), (LOOPBACK, port))

    b_states = [bytes_of(pdu) for pdu in states["b"]]
    send(1, 1, b_states[0])
    target, echo, nonce = struct.unpack("<H16s16s", peer.recv(2000)[HEADER.size : -16])
    assert (target, echo) == (1, bytes(16))
    send(0, 2, struct.pack("<H16s16s", 0, nonce, bytes(16)))
    send(200, 3, b"a kind from the future")
    send(1, 4, b"not a state")
    send(1, 5, bytes_of(states["a"][1]))
    send(1, 6, b_states[1])
    wait_until(a.received)
    assert a.received() == [b_states[1]]
    assert a.link.counts().items() >= {"unproven": 1, "malformed": 2, "accepted": 2}.items()


def test_either_end_may_restart(stack, array_at, states):
    array = array_at(*free_ports(2))
    a = Host(stack, array, "a")
    for run in range(2):
        with ExitStack() as life:
            b = Host(life, array, "b")
            a.send_until(states["a"][run], b.received)
            last = bytes_of(states["b"][run])
            b.send_until(states["b"][run], lambda last=last: last in a.received())
            assert b.link.problems() == []
        del b
    assert a.link.problems() == []


def test_only_the_newest_unsent_state_is_kept(array_at):
    with bound_socket() as peer:
        array = array_at(*free_ports(1), port_of(peer))
        top, node = gr.top_block(), dpasync.array_node(array, "a")
        link = dpasync.state_link(array, "a")
        top.connect(blocks.vector_source_c([0] * 1000 * WINDOW), node, blocks.null_sink(8))
        # Subscribed, but not in the flowgraph: as if the network had stalled.
        node.message_port_sub(
            pmt.intern("state_out"), pmt.cons(pmt.intern(link.alias()), pmt.intern("send"))
        )
        top.run()
        assert link.counts()["overtaken"] == 999
        later = gr.top_block()
        later.msg_connect(link, "received", blocks.message_debug(), "store")
        with running(later):
            peer.settimeout(60)
            state = peer.recv(2000)[HEADER.size : -16]
        assert struct.pack("<q", 1000 * WINDOW) in state
        assert link.counts()["sent"] == 1


def test_a_synchronous_link_has_sent_and_read_when_its_sender_goes_on(stack, array_at, states):
    peer, bystander = (stack.enter_context(bound_socket()) for _ in range(2))
    (port,) = free_ports(1)
    link = dpasync.state_link(array_at(port, port_of(peer)), "a", synchronous=True)
    top, sender, out = gr.top_block(), gr.basic_block("sender", [], []), pmt.intern("out")
    sender.message_port_register_out(out)
    top.msg_connect(sender, "out", link, "send")
    with running(top):
        peer.sendto(b"junk", (LOOPBACK, port))
        wait_until(lambda: link.counts()["malformed"])
        for count, state in enumerate(states["a"], 1):
            peer.sendto(b"junk", (LOOPBACK, port))
            peer.sendto(b"so the junk has arrived", bystander.getsockname())
            bystander.recv(100)
            sender.message_port_pub(out, state)
            assert link.counts().items() >= {"sent": count, "malformed": count + 1}.items()
    assert link.counts()["sent"] == 500
    sender.message_port_pub(out, state)  # A stopped link keeps nobody waiting.


@pytest.mark.parametrize(
    ("difference", "count", "cause"),
    [
        ({"key": bytes(range(1, 33))}, "forged", "key differs"),
        ({"settings": SETTINGS.replace("1 ms", "2 ms")}, "other_array", "array file at"),
    ],
)
def test_a_host_that_is_set_up_differently_is_named(
    stack, array_at, states, difference, count, cause
):
    ports = free_ports(2)
    a, b = Host(stack, array_at(*ports), "a"), Host(stack, array_at(*ports, **difference), "b")
    b.send_until(states["b"][0], lambda: a.link.counts()[count] > 3)
    (problem,) = a.link.problems()
    assert cause in problem and f"{LOOPBACK}:{ports[1]}" in problem
    assert a.received() == []


def test_another_spelling_of_the_array_file_is_the_same_array(stack, array_at, states):
    ports = free_ports(2)
    respelt = "# ours\nlead: 1000 us\ntolerance: 2.5 ppm\nsample_rate: 2e6\ncarrier: 1000M\n"
    a, b = Host(stack, array_at(*ports), "a"), Host(stack, array_at(*ports, settings=respelt), "b")
    b.send_until(states["b"][0], a.received)
    assert a.link.problems() == []


def test_a_port_in_use_is_named(array_at):
    with bound_socket() as taken, pytest.raises(dpasync.InputError) as refusal:
        port = port_of(taken)
        dpasync.state_link(array_at(port, *free_ports(1)), "a")
    assert f"node a's port, UDP {LOOPBACK}:{port}, is in use" in str(refusal.value)


def test_a_program_that_the_flowgraph_starts_does_not_keep_its_port(array_at):
    array = array_at(*free_ports(2))
    link = dpasync.state_link(array, "a")
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen(["sh", "-c", "echo; read _"], close_fds=False, **pipes) as child:
        child.stdout.readline()
        del link
        assert dpasync.state_link(array, "a").problems() == []


def test_a_datagram_is_never_taken_for_its_first_bytes(stack, array_at, states):
    """A read cuts one that is too long, and Asio does not say so."""
    peer = stack.enter_context(bound_socket())
    peer.settimeout(60)
    (port,) = free_ports(1)
    a = Host(stack, array_at(port, port_of(peer)), "a")
    a.send(states["a"][0])
    longest = seal(200, 1, HEADER.unpack_from(peer.recv(2000))[4], 1, bytes(1232 - 48))
    for datagram in (b"", longest + b"x", longest + bytes(60000), longest):
        peer.sendto(datagram, (LOOPBACK, port))
    wait_until(lambda: a.link.counts()["unproven"])
    assert a.link.counts().items() >= {"malformed": 3, "unproven": 1}.items()


def test_a_receiver_that_has_gone_does_not_end_the_process(stack, array_at, states):
    array = array_at(*free_ports(2))
    a, b = Host(stack, array, "a"), Host(stack, array, "b")
    b.send_until(states["b"][0], a.received)
    port, gone = pmt.intern("received"), pmt.cons(pmt.intern("gone"), pmt.intern("state_in"))
    a.link.message_port_sub(port, gone)
    b.send_until(states["b"][1], a.link.problems)
    a.link.message_port_unsub(port, gone)
    b.send_until(states["b"][2], lambda: bytes_of(states["b"][2]) in a.received())


class Pacer(gr.sync_block):
    """Passes RX samples a millisecond at a time, and calls `between` before each.

    Live nodes never wait, so on a busy machine simulated time would outrun the network.
    """

    def __init__(self, between):
        super().__init__("pacer", ["complex64"] * 2, ["complex64"] * 2)
        self.set_output_multiple(10 * WINDOW)
        self.between = between

    def work(self, inputs, outputs):
        self.between()
        for source, target in zip(inputs, outputs, strict=True):
            target[: 10 * WINDOW] = source[: 10 * WINDOW]
        return 10 * WINDOW


def resident_bytes():
    with open("/proc/self/statm") as statm:
        return int(statm.read().split()[1]) * 4096


def test_lock_holds_while_bad_datagrams_are_counted_and_dropped(stack, array_at):
    # Node a's datagrams pass through a socket of ours, which then has real ones to abuse.
    tap = stack.enter_context(bound_socket())
    tap.setblocking(False)
    a_port, b_port = free_ports(2)
    arrays = {"a": array_at(a_port, port_of(tap)), "b": array_at(a_port, b_port)}
    nodes = [dpasync.array_node(array, name) for name, array in arrays.items()]
    links = [dpasync.state_link(array, name) for name, array in arrays.items()]
    rng, overheard, memory = random.Random(1), [], []
    hostile = {"forged": 0, "replayed": 0, "malformed": 0}

    def relay():
        with suppress(BlockingIOError):
            while datagram := tap.recv(2000):
                tap.sendto(datagram, (LOOPBACK, b_port))
                if len(overheard) < 100 and links[1].counts()["accepted"]:
                    overheard.append(datagram)

    def abuse():
        sound = rng.choice(overheard[50:])
        altered = bytearray(sound)
        altered[rng.randrange(5, len(sound))] ^= 1 << rng.randrange(8)
        for fate, datagram in (
            ("forged", altered),
            ("forged", sound[: rng.randrange(48, len(sound))]),
            ("malformed", sound[: rng.randrange(1, 48)]),
            ("malformed", rng.randbytes(rng.randrange(1, 1500))),
            ("replayed", sound),
        ):
            tap.sendto(datagram, (LOOPBACK, b_port))
            hostile[fate] += 1

    def caught_up():
        relay()
        counts = [link.counts() for link in links]
        judged = sum(counts[1][fate] for fate in hostile)
        return judged >= sum(hostile.values()) and all(
            count["sent"] + count["overtaken"] >= pacer.nitems_written(0) // WINDOW
            for count in counts
        )

    def between():
        if len(overheard) == 100:
            for _ in range(8):
                abuse()
            memory.append(resident_bytes())
        # Never raises: an exception here would leave the flowgraph hanging.
        deadline = time.monotonic() + 1
        while not caught_up() and time.monotonic() < deadline:
            time.sleep(0.0002)

    top, pacer, probe = gr.top_block(), Pacer(between), dpasync.probe(arrays["b"])
    for index, source in enumerate(air_ports(arrays["b"], 0.6)):
        top.connect(source, (pacer, index), nodes[index], (probe, index))
        top.msg_connect(nodes[index], "state_out", links[index], "send")
        top.msg_connect(links[index], "received", nodes[index], "state_in")
    top.run()

    assert sum(hostile.values()) > 10000
    assert links[1].counts().items() >= hostile.items()
    score = probe.score()
    assert score["scored_s"] > 0.3 and score["muted_fraction"] == 0
    assert score["phase_error_deg"] < 3 * score["floor_deg"]
    assert nodes[1].status()["links"]["a"]["invalid"] == 0
    assert memory[-1] - memory[len(memory) // 2] < 1e6


@pytest.fixture(scope="module")
def in_own_network():
    """Runs Python in a network namespace that has nothing but its own loopback interface."""
    prefix = namespace_command()
    if not prefix:
        pytest.skip("a network namespace cannot be made here")

    def run(script, *arguments, cwd):
        command = [*prefix, sys.executable, "-c", script, *arguments]
        result = subprocess.run(command, capture_output=True, text=True, cwd=cwd)
        assert result.returncode == 0, result.stderr
        return result.stdout

    return run


def test_addresses_that_cannot_or_should_not_work_are_refused(in_own_network, tmp_path):
    script = """if True:
        import sys
        from gnuradio import dpasync
        from gnuradio.dpasync.array_file import parse_array
        for text in sys.argv[1:]:
            try:
                dpasync.state_link(parse_array(text), "a")
                print("opened")
            except dpasync.InputError as error:
                print(error)
    """
    (tmp_path / "key").write_text(KEY.hex())
    keyed, group = "key_file: key", "multicast: 239.255.47.1"
    cases = [
        ("", "127.0.0.1", "localhost:47801", "opened"),
        ("", "127.0.0.1", "192.0.2.2", "192.0.2.2:47800 is not a loopback address"),
        (group, "127.0.0.1", "127.0.0.1", "is not a loopback address"),
        ("insecure: true", "192.0.2.1", "192.0.2.2", "192.0.2.1, is not one of this host's"),
        (keyed, "192.0.2.1", "192.0.2.2", "192.0.2.1, is not one of this host's"),
        (keyed, "127.0.0.1", "192.0.2.2", "cannot reach node b"),
        (keyed, "127.0.0.1", "127.0.0.1", "give each its own port"),
        (f"{keyed}, {group}", "192.0.2.1", "192.0.2.2", "is not one of this host's"),
        ("key_file: lost", "127.0.0.1", "127.0.0.2", "network.key_file: cannot read 'lost'"),
    ]
    texts = [
        f"{SETTINGS}network: {{{network}}}\nnodes: {{a: {{address: {a}}}, b: {{address: {b}}}}}"
        for network, a, b, _ in cases
    ]
    lines = in_own_network(script, *texts, cwd=tmp_path).splitlines()
    for line, (*_, cause) in zip(lines, cases, strict=True):
        assert cause in line


def test_a_host_that_is_off_does_not_cost_the_others_their_messages(
    in_own_network, tmp_path, states
):
    """Linux keeps what is sent to it until ARP gives up, and charges that to the socket."""
    script = """if True:
        import socket, subprocess, sys
        import pmt
        from gnuradio import dpasync, gr
        from gnuradio.dpasync.array_file import parse_array
        wiring = ["link add wire up type veth peer name far", "link set far up"]
        for step in wiring + [f"address add 10.47.0.{n}/24 dev wire" for n in (1, 2)]:
            if subprocess.run(["ip", *step.split()]).returncode:
                sys.exit(print("no wire"))
        b = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        b.bind(("10.47.0.2", 47800))
        b.settimeout(20)
        link = dpasync.state_link(parse_array(sys.argv[1]), "a", synchronous=True)
        top, sender, out = gr.top_block(), gr.basic_block("sender", [], []), pmt.intern("out")
        sender.message_port_register_out(out)
        top.msg_connect(sender, "out", link, "send")
        top.start()
        state = list(bytes.fromhex(sys.argv[2]))
        pdu = pmt.cons(pmt.PMT_NIL, pmt.init_u8vector(len(state), state))
        try:
            for count in range(1000):
                sender.message_port_pub(out, pdu)
                b.recv(2000)
        finally:
            print(count + 1)
            top.stop()
            top.wait()
    """
    nodes = "".join(f"  {name}: {{address: 10.47.0.{n}}}\n" for n, name in enumerate("abc", 1))
    text = f"{SETTINGS}network: {{insecure: true}}\nnodes:\n{nodes}"
    said = in_own_network(script, text, bytes_of(states["a"][0]).hex(), cwd=tmp_path)
    if "no wire" in said:
        pytest.skip("a virtual cable cannot be made here")
    assert said.split() == ["1000"]


def test_multicast_and_ipv6_carry_state_to_listeners_only(in_own_network, tmp_path):
    script = """if True:
        import sys, time
        import pmt
        from gnuradio import blocks, dpasync, gr
        from gnuradio.dpasync.array_file import parse_array
        for text in sys.argv[1:]:
            array, top, stores = parse_array(text), gr.top_block(), []
            for name in "abc":
                node, link = dpasync.array_node(array, name), dpasync.state_link(array, name)
                stores.append((blocks.message_debug(), node, link))
                paced = blocks.throttle(8, 2e5)
                top.connect(blocks.null_source(8), paced, node, blocks.null_sink(8))
                top.msg_connect(node, "state_out", link, "send")
                top.msg_connect(link, "received", stores[-1][0], "store")
            top.start()
            while min(store.num_messages() for store, *_ in stores) < 10:
                time.sleep(0.01)
            top.stop()
            top.wait()
            for store, _, link in stores:
                pdus = [store.get_message(i) for i in range(store.num_messages())]
                print({pmt.u8vector_ref(pmt.cdr(pdu), 2) for pdu in pdus}, link.problems())
    """

    def ring(network, address):
        nodes = [
            f'  {name}: {{hears: {"cab"[i]}, address: "{address}:{47801 + i}"}}\n'
            for i, name in enumerate("abc")
        ]
        return f"{SETTINGS}network: {{{network}}}\nnodes:\n{''.join(nodes)}"

    arrays = [ring("insecure: true, multicast: 239.255.47.1", "127.0.0.1")]
    if "::1" in in_own_network("import os; os.system('ip address')", cwd=tmp_path):
        arrays.append(ring("", "[::1]"))
    lines = in_own_network(script, *arrays, cwd=tmp_path).splitlines()
    heard = [line for line in lines if line.startswith("{")]
    assert heard == ["{2} []", "{0} []", "{1} []"] * len(arrays)


@pytest.mark.parametrize(
    ("node", "network", "cause"),
    [
        ("address: 10.0.1", "", "nodes.a.address: '10.0.1' is not an IP address"),
        ("address: 10.0.0.010", "", "is not an IP address"),
        ("address: 'host:70000'", "", "port 70000"),
        ("address: 'udp://host:1'", "", "is not host, host:port"),
        ("address: 0.0.0.0", "", "not one host's address"),
        ("", "multicast: 10.0.0.1", "network.multicast: 10.0.0.1 is not an IPv4 multicast group"),
        ("", "keyfile: k", "did you mean 'key_file'"),
    ],
)
def test_the_array_file_refuses_bad_network_keys(node, network, cause):
    with pytest.raises(dpasync.InputError, match=cause):
        parse_array(f"{SETTINGS}network: {{{network}}}\nnodes: {{a: {{{node}}}, b: {{}}}}")


def test_a_missing_address_is_named():
    array = parse_array(f"{SETTINGS}nodes: {{a: {{address: {LOOPBACK}}}, b: {{}}}}")
    with pytest.raises(dpasync.InputError, match=r"nodes\.b\.address: is missing"):
        dpasync.state_link(array, "a")


def test_key_files_are_read_as_people_save_them_and_never_shown(tmp_path):
    path, beside = tmp_path / "key", str(tmp_path / "array.yml")
    for encoding in ("ascii", "utf-8-sig", "utf-16"):
        path.write_text(f" {KEY.hex().upper()}\r\n", encoding)
        assert read_key("key", beside) == KEY
    for content in (b"", b"secret", KEY, KEY.hex().encode()[1:], b"0" * 64):
        path.write_bytes(content)
        with pytest.raises(dpasync.InputError, match="64 hexadecimal digits") as refusal:
            read_key("key", beside)
        assert "secret" not in str(refusal.value).replace(str(tmp_path), "")
