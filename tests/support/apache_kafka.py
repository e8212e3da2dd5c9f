"""Apache Kafka in KRaft mode on loopback, from the Maven artifacts of tests/kafka/pom.xml."""

import subprocess
from pathlib import Path

from service.local.processes import LOOPBACK, Server, accepts, free_port

PROJECT = Path(__file__).parents[1] / "kafka"
JARS = PROJECT / "target" / "dependency"
_PROTOCOLS = "PLAINTEXT:PLAINTEXT,PEERS:PLAINTEXT,CONTROLLER:PLAINTEXT,SASL_SSL:SASL_SSL"
USER, PASSWORD = "billing", "only-for-tests"


def classpath():
    if not any(JARS.glob("kafka_*.jar")):
        command = ["mvn", "-q", "-B", "-f", str(PROJECT / "pom.xml"), "dependency:copy-dependencies"]
        subprocess.run(command, check=True, timeout=600)
    return str(JARS / "*")


class ApacheKafka(Server):
    """With `secured`, it also listens for SASL over TLS, with a certificate made for the occasion."""

    def __init__(self, folder, secured=False):
        super().__init__(folder / "kafka.log")
        self.folder, self.secured = folder, secured
        self.port, self.controller_port, self.secure_port = free_port(), free_port(), free_port()
        self.advertised_port = self.port
        self.node, self.cluster, self.peer_port = 1, [self], free_port()
        self.certificate = folder / "broker.crt"

    @classmethod
    def three(cls, folder):
        """Brokers that are also the controllers, not yet started."""
        brokers = []
        for node in (1, 2, 3):
            (own := folder / f"broker-{node}").mkdir()
            brokers.append(broker := cls(own))
            broker.node, broker.cluster = node, brokers
        return brokers

    def environment(self):
        return {"GASBILL_KAFKA": f"{LOOPBACK}:{self.port}"}

    def start(self):
        # The optimising compiler would take more CPU in a short run than it saves.
        java = ["java", "-Xmx768m", "-XX:+UseSerialGC", "-XX:TieredStopAtLevel=1", "-cp", classpath()]
        settings = self.folder / "server.properties"
        if not settings.exists():
            settings.write_text("".join(f"{name}={value}\n" for name, value in self._settings().items()))
            scram = [f"--add-scram=SCRAM-SHA-{bits}=[name={USER},password={PASSWORD}]" for bits in (256, 512)]
            formatting = ["kafka.tools.StorageTool", "format", "-t", "Z2FzYmlsbC10ZXN0cy0wMQ", "-c", str(settings)]
            subprocess.run(
                [*java, *formatting, *(scram if self.secured else [])], check=True, capture_output=True, timeout=120
            )
        self.launch([*java, "kafka.Kafka", str(settings)], lambda: accepts(self.port), seconds=120, cwd=self.folder)

    def close(self):
        self.kill()

    def _settings(self):
        listeners = f"PLAINTEXT://{LOOPBACK}:{self.port},PEERS://{LOOPBACK}:{self.peer_port}"
        listeners += f",SASL_SSL://{LOOPBACK}:{self.secure_port}" if self.secured else ""
        return {
            "process.roles": "broker,controller",
            "node.id": self.node,
            "controller.quorum.voters": ",".join(f"{b.node}@{LOOPBACK}:{b.controller_port}" for b in self.cluster),
            "inter.broker.listener.name": "PEERS",
            "listener.security.protocol.map": _PROTOCOLS,
            "log.cleaner.backoff.ms": 300,
            "log.cleaner.dedupe.buffer.size": 2_000_000,
            "controller.listener.names": "CONTROLLER",
            "listeners": f"{listeners},CONTROLLER://{LOOPBACK}:{self.controller_port}",
            "advertised.listeners": listeners.replace(f":{self.port}", f":{self.advertised_port}"),
            "log.dirs": self.folder / "kafka-data",
            "auto.create.topics.enable": "false",
            "offsets.topic.replication.factor": len(self.cluster),
            "offsets.topic.num.partitions": 1,
            "transaction.state.log.replication.factor": 1,
            "transaction.state.log.min.isr": 1,
            "transaction.state.log.num.partitions": 1,
            "group.initial.rebalance.delay.ms": 0,
            "group.min.session.timeout.ms": 1000,
            "broker.session.timeout.ms": 3000,  # how long a killed broker keeps its successor from registering
            "broker.heartbeat.interval.ms": 500,
            **(self._security() if self.secured else {}),
        }

    def _security(self):
        store = ["-keystore", str(self.folder / "broker.p12"), "-storepass", PASSWORD, "-alias", "broker"]
        subject = ["-dname", "CN=localhost", "-ext", f"SAN=ip:{LOOPBACK}"]
        for action in (
            ["-genkeypair", "-keyalg", "EC", *subject],
            ["-exportcert", "-rfc", "-file", str(self.certificate)],
        ):
            subprocess.run(["keytool", *action, *store], check=True, capture_output=True, timeout=60)
        modules, prefix = "org.apache.kafka.common.security", "listener.name.sasl_ssl"
        return {
            "authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
            "allow.everyone.if.no.acl.found": "true",
            "super.users": "User:ANONYMOUS",
            "ssl.keystore.type": "PKCS12",
            "ssl.keystore.location": self.folder / "broker.p12",
            "ssl.keystore.password": PASSWORD,
            "sasl.enabled.mechanisms": "PLAIN,SCRAM-SHA-256,SCRAM-SHA-512",
            f"{prefix}.plain.sasl.jaas.config": f'{modules}.plain.PlainLoginModule required user_{USER}="{PASSWORD}";',
            f"{prefix}.scram-sha-256.sasl.jaas.config": f"{modules}.scram.ScramLoginModule required;",
            f"{prefix}.scram-sha-512.sasl.jaas.config": f"{modules}.scram.ScramLoginModule required;",
        }
