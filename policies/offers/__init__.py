"""The one question put to a demand model: given margins, which legal offer earns most?"""
