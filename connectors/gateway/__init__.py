"""Takes reads from readers, makes them safe on disk, and sends them to a site's topic.

sources/  ->  intake  ->  keeper  ->  storage/  ->  forwarder  ->  Kafka
                          decoder, health, ticker
"""
