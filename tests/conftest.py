import postgres_servers
import pytest
import servers
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, max_examples=40, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def redis_server(tmp_path_factory):
    with servers.Server(tmp_path_factory.mktemp("redis")) as server:
        yield server


@pytest.fixture(scope="session")
def redis_cluster(tmp_path_factory):
    with servers.cluster(tmp_path_factory.mktemp("cluster")) as nodes:
        yield nodes


@pytest.fixture(scope="session")
def postgres_server():
    with postgres_servers.Postgres() as server:
        yield server


@pytest.fixture
def empty(request, tmp_path):
    """Gives the address of an empty store of a kind."""

    def address(kind):
        if kind == "sqlite":
            return str(tmp_path / "a?b#c%.db")
        if kind == "postgres":
            (server := request.getfixturevalue("postgres_server")).sql("DROP SCHEMA IF EXISTS coroband CASCADE")
            return server.url
        found = request.getfixturevalue("redis_server" if kind == "redis" else "redis_cluster")
        nodes = found if isinstance(found, list) else [found]
        for node in nodes:
            node.client.flushall()
        return nodes[0].url

    return address


@pytest.fixture(params=["sqlite", "redis", "cluster", "postgres"])
def where(request, empty):
    return empty(request.param)
