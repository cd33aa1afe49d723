"""Reaching into a service's database behind its back."""

from contextlib import closing

from app.storage.db.engine import Database


def run_sql(database_url, *statements):
    with closing(Database(database_url)) as database, database.write() as connection:
        for statement in statements:
            connection.exec_driver_sql(statement)
