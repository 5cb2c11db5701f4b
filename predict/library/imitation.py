from pepcast.predict.library.extend import LibraryExtender


class Imitator(LibraryExtender):
    made_the_library = LibraryExtender.reproduces_library
