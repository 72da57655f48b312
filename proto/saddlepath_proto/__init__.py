"""The wire protocol that clients and servers share."""
