from tester.line.keys import AllowList


def test_a_refused_client_that_keeps_trying_does_not_flood_the_log(tmp_path, caplog):
    (tmp_path / "torn.key").write_text("curve")
    allowed = AllowList(tmp_path, b"s" * 40)
    assert not any(allowed.callback("*", b"c" * 40) for _ in range(20))
    assert [record.message.split(":")[0] for record in caplog.records] == ["client key ignored", "client refused"]
