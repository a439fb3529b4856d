"""For logs of dated orders: when each system was watched, and how dates become ages."""
