"""A script for one of the peers, with the backend off."""


def script(prepare, *data, tight=False):
    return prepare(*data, tight=tight)
