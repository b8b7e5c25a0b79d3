"""A Django application that caches its queries with cacheops, and prints what it saw as JSON.

    cacheops_shop.py DATABASE_FILE HOST:PORT...

Each address gets a process. In each turn they all reprice a product of their own at once, and
then they all read every price twice.
"""

import json
import multiprocessing
import sys
from typing import Any

import django
from django.conf import settings
from django.db import connection, models
from django.test.utils import CaptureQueriesContext

DATABASE, *ADDRESSES = sys.argv[1:]
TURNS = 5
EVERYONE = multiprocessing.Barrier(len(ADDRESSES), timeout=40)


def product_model(address: str) -> Any:
    settings.configure(
        INSTALLED_APPS=["cacheops", "__main__"], CACHEOPS_REDIS=f"redis://{address}",
        CACHEOPS={"__main__.*": {"ops": "all", "timeout": 600}},
        DATABASES={"default": {"ENGINE": "django.db.backends.sqlite3", "NAME": DATABASE,
                               "OPTIONS": {"timeout": 40}}})
    django.setup()
    connection.cursor().execute("PRAGMA synchronous = OFF")

    class Product(models.Model):  # type: ignore[misc]
        shelf = models.IntegerField()
        price = models.IntegerField()

    return Product


def look(product: Any) -> dict[str, Any]:
    """The prices by three kinds of query, and how many of those reached the database."""
    with CaptureQueriesContext(connection) as queries:
        found = [*(product.objects.get(pk=n) for n in range(len(ADDRESSES))),
                 *product.objects.filter(shelf__in=[0, 1]), *product.objects.all()]
    return {"prices": sorted({each.price for each in found}), "queries": len(queries)}


def work(number: int) -> list[Any]:
    product = product_model(ADDRESSES[number])
    from cacheops import invalidate_model  # it can be imported only once Django is set up
    if number == 0:
        with connection.schema_editor() as editor:
            editor.create_model(product)
    seen = []
    for turn in range(TURNS):
        EVERYONE.wait()
        if turn < TURNS - 1:
            product(pk=number, shelf=number % 2, price=turn).save()
        elif number == 1:
            product.objects.update(price=turn)
            invalidate_model(product)
        EVERYONE.wait()
        seen.append([look(product), look(product)])
    return seen


if __name__ == "__main__":
    with multiprocessing.Pool(len(ADDRESSES)) as pool:
        print(json.dumps(list(pool.imap_unordered(work, range(len(ADDRESSES))))))
